"""The whole conformance suite: every method, on every kind of table and pair of kinds.

It prints each cell that fails, and exits with an error if any does. Words on the command line
choose the cells whose method or kinds hold them all; `--single` leaves out the pairs.
"""

import multiprocessing
import sys
import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.measuring import THREADS, show
from tests.conformance.cells import Cell
from tests.conformance.lists import METHODS, PAIRS, SINGLES
from tests.conformance.questions import QUESTIONS


def run(method, kinds):
    cell = Cell(method, kinds, zlib.crc32(repr(kinds).encode()))
    faults = cell.ask(QUESTIONS)
    for fault in faults:
        print(f"{method} | {' + '.join(kinds)} | {fault}", flush=True)
    return bool(faults), [f"{limit.table}: {limit.answer}" for limit in cell.met]


def main(arguments):
    words = [word for word in arguments if word != "--single"]
    cells = [
        (method, kinds)
        for kinds in SINGLES + PAIRS * ("--single" not in arguments)
        for method in METHODS
        if all(word == method or word in " + ".join(kinds) for word in words)
    ]
    with ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn")) as pool:
        failed, limits = zip(*pool.map(run, *zip(*cells, strict=True)), strict=True)
    met = Counter(limit for each in limits for limit in each)
    show("Listed limits", [{"limit": limit, "cells": count} for limit, count in met.items()])
    print(f"{sum(failed)} of {len(cells)} cells fail, each asked {len(QUESTIONS)} questions.")
    return int(any(failed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
