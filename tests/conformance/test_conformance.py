"""A sample of the suite in which every two entries of its lists meet. The whole is a benchmark.

A quarter of the sample is run, and all of it with --all-cases.
"""

import random
import re
from itertools import cycle, product
from pathlib import Path

import numpy as np
import pytest

import survneighbors as sn
from tests.conformance.cells import Cell
from tests.conformance.lists import ALL, KINDS, LIMITS, METHODS, PAIRS, SINGLES
from tests.conformance.questions import QUESTIONS, curves, intervals_with_bias, totals
from tests.conformance.truth import pooled_coverage_faults


def meetings(method, kinds, questions):
    entries = [method, *kinds]
    return {*product([method], kinds), *product(entries, questions)}


POOLED = [
    (method, kinds, [intervals_with_bias, totals]) for method, kinds in zip(cycle(METHODS), SINGLES)
]


def sample():
    """Each pair of kinds gets the method, and then the questions, that meet most new entries."""
    generator, cells = random.Random(0), []
    met = set().union(*(meetings(*cell) for cell in POOLED))

    def newest(choices, meets):
        """Where nothing new is met, the first choice, which is a quick one."""
        shuffled = generator.sample(choices, len(choices))
        best = max(shuffled, key=lambda each: len(meets(each) - met))
        return best if meets(best) - met else choices[0]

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


def test_intervals_cover_when_pooled(one_in):
    cells = []
    for name, kinds, questions in POOLED[:: one_in(2)]:
        cells.append(Cell(name, kinds))
        assert cells[-1].ask(questions) == [], (name, kinds)
    coverage = [cell.coverage for cell in cells]
    assert all(sum(kind in each for each in coverage) >= 9 for kind in ("survival", "total"))
    assert pooled_coverage_faults(coverage) == []


@pytest.mark.parametrize(
    ("name", "kinds", "questions"),
    SAMPLE,
    ids=[f"{name} | {' + '.join(kinds)}" for name, kinds, _ in SAMPLE],
)
@pytest.mark.one_in(4)
def test_a_cell_conforms(name, kinds, questions):
    assert Cell(name, kinds).ask(questions) == []


def test_every_two_entries_meet_in_the_sample():
    met = set().union(*(meetings(*cell) for cell in [*POOLED, *SAMPLE]))
    assert met == {*product(METHODS, KINDS), *product([*METHODS, *KINDS], QUESTIONS)}
    assert {kinds for _, kinds, _ in SAMPLE} >= set(PAIRS)


def test_the_quick_part_of_the_sample_has_every_entry():
    names, kinds, questions = zip(*POOLED[::2], *SAMPLE[::4], strict=True)
    assert set(names) == set(METHODS)
    assert set().union(*kinds) == set(KINDS)
    assert set().union(*questions) == set(QUESTIONS)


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


def test_intervals_that_each_table_would_pass_fail_when_pooled(monkeypatch):
    true = sn.Model.curves
    # This turns each 95% interval into one of 60%.
    monkeypatch.setattr(sn.Model, "curves", lambda *given, **how: true(*given[:3], 0.6, **how))
    cells = [Cell("Cox", kinds) for kinds in SINGLES[:3]]
    for cell in cells:
        cell.ask([intervals_with_bias])
    assert pooled_coverage_faults([cell.coverage for cell in cells])


@pytest.mark.parametrize(
    ("name", "kind", "spoil", "check"),
    [
        ("CDFReg", "discrete time", lambda risks: 0.6 * risks, "mean curve"),
        ("CDFReg", "discrete time", lambda risks: risks**0.3, "mean curve"),
        ("KNN", "a gross outlier", lambda risks: np.sort(risks, axis=1) ** 0.5, "error"),
        ("Cox", "a catch-all cluster", lambda risks: risks[:, ::-1], "error"),
        ("Kernel", "sampling weights", lambda risks: risks.max(1, keepdims=True) - risks, "order"),
    ],
)
def test_a_listed_warning_does_not_excuse_wrong_curves(name, kind, spoil, check):
    cell = Cell(name, (kind,))
    assert cell.ask([curves]) == []
    assert cell.met
    cell.risks = spoil(cell.risks)
    assert any(fault.startswith(f"curves: {check}") for fault in cell.ask([curves]))
