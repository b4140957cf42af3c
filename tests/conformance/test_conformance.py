"""A sample of the suite in which every two entries of its lists meet. The whole is a benchmark."""

import os
import random
import re
from itertools import product
from pathlib import Path

import pytest

import survneighbors as sn
from tests.conformance.cells import Cell
from tests.conformance.lists import ALL, KINDS, LIMITS, METHODS, PAIRS, SINGLES
from tests.conformance.questions import QUESTIONS


def meetings(method, kinds, questions):
    entries = [method, *kinds]
    return {*product([method], kinds), *product(entries, questions)}


def sample():
    """Each pair of kinds gets the method, and then the questions, that meet most new entries."""
    generator, met, cells = random.Random(0), set(), []

    def newest(choices, meets):
        return max(generator.sample(choices, len(choices)), key=lambda each: len(meets(each) - met))

    def add(method, kinds, count):
        asked = []
        for _ in range(count):
            asked.append(newest(QUESTIONS, lambda each: meetings(method, kinds, [each])))
            met.update(meetings(method, kinds, asked))
        cells.append((method, kinds, list(dict.fromkeys(asked))))

    for kinds in generator.sample(PAIRS, len(PAIRS)):
        add(newest(ALL, lambda each, kinds=kinds: meetings(each, kinds, [])), kinds, 1)
    for method, kinds in product(METHODS, SINGLES):
        while meetings(method, kinds, QUESTIONS) - met:
            add(method, kinds, 2)
    return cells


SAMPLE = sample()
RUN = SAMPLE[:: int(os.environ.get("CONFORMANCE_STEP", "1"))]


@pytest.mark.parametrize(
    ("name", "kinds", "questions"),
    RUN,
    ids=[f"{name} | {' + '.join(kinds)}" for name, kinds, _ in RUN],
)
def test_a_cell_conforms(name, kinds, questions):
    assert Cell(name, kinds).ask(questions) == []


def test_every_two_entries_meet_in_the_sample():
    met = set().union(*(meetings(*cell) for cell in SAMPLE))
    assert met == {*product(METHODS, KINDS), *product([*METHODS, *KINDS], QUESTIONS)}
    assert {kinds for _, kinds, _ in SAMPLE} >= set(PAIRS)


def test_every_exported_method_and_adjustment_is_in_the_suite():
    exported = (getattr(sn, name) for name in sn.__all__)
    methods = {each for each in exported if isinstance(each, type) and issubclass(each, sn.Method)}
    assert {type(each) for each in METHODS.values()} == methods - {sn.Method}
    assert {getattr(each, "adjust", None) for each in METHODS.values()} == {None, "cox", "boosted"}


def test_the_manual_lists_the_same_limits():
    page = (Path(__file__).parents[2] / "docs" / "choosing.md").read_text("utf-8")
    rows = re.findall(r"^\| (.+?) \| (.+?) \| (refused|a warning) \|", page, re.MULTILINE)
    assert rows == [
        (
            limit.table,
            "all" if limit.methods == ALL else ", ".join(f"`{name}`" for name in limit.methods),
            limit.answer,
        )
        for limit in LIMITS
    ]


@pytest.mark.parametrize(
    ("spoil", "check"),
    [
        (lambda risks: 0.8 * risks, "mean curve"),
        (lambda risks: risks[:, ::-1], "error"),
        (lambda risks: risks[..., ::-1], "monotone"),
    ],
)
def test_wrong_curves_fail(spoil, check):
    cell = Cell("Cox", ("plain",))
    cell.risks = spoil(cell.risks)
    assert any(fault.startswith(f"curves: {check}") for fault in cell.ask(QUESTIONS[:1]))
