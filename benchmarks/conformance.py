"""The whole conformance suite: every method, on every kind of table and pair of kinds.

It prints each cell that fails, and exits with an error if any does. It takes hours, so
`--tables` runs only a range of the tables.
"""

import multiprocessing
import sys
from argparse import ArgumentParser
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import chain, groupby

from benchmarks.measuring import THREADS, show
from tests.conformance.cells import Cell
from tests.conformance.lists import KINDS, METHODS, PAIRS, SINGLES
from tests.conformance.questions import QUESTIONS
from tests.conformance.truth import pooled_coverage_faults

FEWEST_TABLES = 10


def run(cells):
    """Those of one table."""
    pilots, found = {}, []
    for method, kinds in cells:
        cell = Cell(method, kinds, pilots)
        faults = cell.ask(QUESTIONS)
        for fault in faults:
            print(f"{method} | {' + '.join(kinds)} | {fault}", flush=True)
        limits = [f"{limit.table}: {limit.answer}" for limit in cell.met]
        found.append((bool(faults), limits, cell.coverage))
    return found


def pooled_faults(cells, coverage):
    """For each method and each kind of table that has enough tables."""
    for entry in (*METHODS, *KINDS):
        own = {
            cell: each
            for cell, each in zip(cells, coverage, strict=True)
            if each and entry in (cell[0], *cell[1])
        }
        if len({kinds for _, kinds in own}) >= FEWEST_TABLES:
            yield from (f"{entry} | {fault}" for fault in pooled_coverage_faults(own.values()))


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="a method, or parts of the kinds' names")
    parser.add_argument("--part", nargs=2, type=int, default=(0, 1), metavar=("FIRST", "STEP"))
    parser.add_argument("--tables", nargs=2, type=int, default=(0, None), metavar=("FIRST", "END"))
    options = parser.parse_args()
    cells = [
        (method, kinds)
        for kinds in (SINGLES + PAIRS)[slice(*options.tables)]
        for method in METHODS
        if all(word == method or word in " + ".join(kinds) for word in options.words)
    ][options.part[0] :: options.part[1]]
    by_table = [list(each) for _, each in groupby(cells, lambda cell: cell[1])]
    with ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn")) as pool:
        failed, limits, coverage = zip(*chain.from_iterable(pool.map(run, by_table)), strict=True)
    met = Counter(limit for each in limits for limit in each)
    show("Listed limits", [{"limit": limit, "cells": count} for limit, count in met.items()])
    print(f"{sum(failed)} of {len(cells)} cells fail, each asked {len(QUESTIONS)} questions.")
    too_low = list(pooled_faults(cells, coverage))
    print(*too_low or ["The pooled coverage is high enough."], sep="\n")
    return int(any(failed) or bool(too_low))


if __name__ == "__main__":
    sys.exit(main())
