"""A method that a user writes, as the manual of 0.3.0 showed it."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pytest

import survneighbors as sn
from survneighbors.cli.main import main
from survneighbors.curves.estimator import Estimator
from survneighbors.curves.forecast import NeighborForecast
from survneighbors.methods.base import METHODS
from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.runtime.arrays import offsets_of
from tests.support import close, fit, outcomes, refused, warned

TABLE = outcomes("1 2 3 4", x=[0.0, 1.0, 4.0, 9.0])


class Matcher(Estimator):
    def __init__(self, sample, reach):
        self.sample, self.width, self.reach = sample, len(sample), reach

    def forecast(self, queries):
        same = np.abs(queries.values[:, [0]] - self.sample.values[:, 0]) <= self.reach
        same &= queries.left_out[:, None] != self.sample.subject
        rows = np.nonzero(same)[1].astype(np.int32)
        found = Neighborhoods(offsets_of(same.sum(axis=1)), rows, self.sample.weight[rows])
        return NeighborForecast(self.sample, found)


@pytest.fixture
def near():
    @dataclass(frozen=True)
    class Near(sn.Method):
        reach: float = 5.0
        extra: Any = np.mean
        steps: tuple = (np.round,)
        seen: set = field(default_factory=set)
        grid: int = 3
        seed: int = 3
        _answers: ClassVar = frozenset({"neighbors", "risk_sets"})

        def _train(self, sample, plan):
            return Matcher(sample, self.reach)

    yield Near
    del METHODS["Near"]


def test_the_hooks_keep_their_former_names(near):
    assert fit(TABLE, near()).neighbors(TABLE[0])["neighbor"].to_list() == [0, 1, 2]


@pytest.mark.parametrize(
    "extra", [np.mean, ("a", [2, None]), [1], {("a", "b"): 2}, np.int64(3), np.arange(3.0)]
)
def test_every_field_is_saved(near, extra, tmp_path):
    fit(TABLE, near(1.0, extra)).save(path := tmp_path / "model")
    again = sn.load(path)
    assert (again.method.reach, again.method.steps) == (1.0, (np.round,))
    assert np.all(again.method.extra == extra)
    close(TABLE[0].select(again.survival(1)), 1 / 2)


@pytest.mark.parametrize("extra", [{1}, np.log1p, (np.log1p,), np.array([None])])
def test_a_field_that_no_file_can_hold_is_refused(near, extra, tmp_path):
    with refused("parameter extra holds a value of the type"):
        fit(TABLE, near(extra=extra)).save(tmp_path / "model")


def test_a_field_takes_no_flag_from_the_command_line(near, tmp_path):
    TABLE.write_csv(path := tmp_path / "rows.csv")
    roles = ["--time", "time", "--event", "event", "--out", str(tmp_path / "model")]
    assert main(["fit", str(path), "--method", "knn", "--k", "2", *roles]) == 0


def test_the_former_hooks_can_be_called_and_mixed_in():
    class Mixin:
        def _train(self, sample, plan):
            return super()._train(sample.take(sample.time > 1), plan)

    @dataclass(frozen=True)
    class _Later(Mixin, sn.KNN):
        def _doubts(self, sample):
            return [*super()._doubts(sample), "My own."]

    with warned("My own"):
        close(TABLE[0].select(fit(TABLE, _Later(3)).survival(2)), 2 / 3)
