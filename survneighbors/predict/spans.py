"""Which times are asked about: those that count from 0, or spans that count from `given`."""

from typing import Any, NamedTuple

import numpy as np

from survneighbors.errors import InputError, Notices
from survneighbors.fitting.predictor import Predictor
from survneighbors.predict.requests import Request
from survneighbors.runtime.arrays import Floats
from survneighbors.table.times import ROUND_OFF, last_at_or_before, time_list, time_value

_SLIGHT_GAP = 0.05
"""Of follow-up. Every stratum but one ends before the tail begins."""


def either(name: str, time: Any, within: Any) -> tuple[str, Any]:
    """The one of the two arguments that was passed, after its name."""
    if time is None and within is None:
        raise InputError(
            f"Pass {name}=, which counts from 0, or within=, which counts from given=."
        )
    if time is not None and within is not None:
        raise InputError(f"within= takes the place of {name}=. Pass one of them.")
    return (name, time) if within is None else ("within", within)


class Asked(NamedTuple):
    values: Floats
    """One row for all subjects, or a row for each."""
    within: bool = False
    by_default: bool = False

    @classmethod
    def one(cls, predictor: Predictor, name: str, time: Any, within: Any) -> "Asked":
        name, value = either(name, time, within)
        found = time_value(name, value, durations=predictor.training.durations)
        return cls(np.array([[found]]), name == "within")

    @classmethod
    def several(cls, predictor: Predictor, times: Any, within: Any) -> "Asked":
        name, values = either("times", times, within)
        found = time_list(name, values, durations=predictor.training.durations)
        return cls(found[None], name == "within")

    @classmethod
    def or_event_times(cls, predictor: Predictor, times: Any, within: Any) -> "Asked":
        if times is not None or within is not None:
            return cls.several(predictor, times, within)
        sample = predictor.sample
        if not len(events := sample.event_times):
            events = np.unique(sample.require_rows().time)
        return cls(events[None], by_default=True)

    def from_zero(self, given: Floats | None) -> Floats:
        return self.values + given[:, None] if self.within and given is not None else self.values

    def checked(self, predictor: Predictor, request: Request, notices: Notices) -> Floats:
        """From 0 and as the training rows have them, with a warning for those that tell nothing."""
        times = predictor.as_trained(self.from_zero(given := request.given))
        check_reach(predictor, times, notices)
        if not self.by_default:
            _check_strata(predictor, request, times, notices)
        if given is not None and self.within:
            _check_events(predictor, given, times, notices)
        if given is None or self.within or self.by_default:
            return times
        if (past := times <= given[:, None] * (1 + ROUND_OFF)).any():
            row, column = np.argwhere(past)[0]
            time = np.broadcast_to(times, past.shape)[row, column]
            notices.once(
                "before given",
                f"The time {time:g} is not after the {given[row]:g} that a subject has reached, so "
                "its risk is 0. Times count from 0, whatever given= says. For a span that counts "
                f"from there, pass within={time:g} in place of the time.",
            )
        return times


def _check_events(predictor: Predictor, given: Floats, times: Floats, notices: Notices) -> None:
    events, since = predictor.sample.event_times, given[:, None]
    empty = last_at_or_before(events, times) == last_at_or_before(events, since)
    if (empty := empty & (times > since) & (times <= predictor.sample.grid[-1])).any():
        row, column = np.argwhere(empty)[0]
        notices.once(
            "no event",
            "Some subjects get a risk of 0 only because no training row had its event in their "
            f"span, such as from {given[row]:g} to {times[row, column]:g}. Risks over so short a "
            "span are mostly noise, so use a longer within=.",
        )


def check_reach(predictor: Predictor, times: Floats, notices: Notices) -> None:
    last = predictor.sample.grid[-1]
    if predictor.estimator.tail is None and (late := times > last * (1 + ROUND_OFF)).any():
        what = predictor.training.follow_up_ends
        notices.once(
            "past the training rows",
            f"{what} at time {last:g}, so the curves are only held flat from "
            f"there to {times[late].max():g}. Ask for times up to {last:g}, or fit with "
            'tail="weibull".',
        )


def _check_strata(predictor: Predictor, request: Request, times: Floats, notices: Notices) -> None:
    """A stratum's curves are flat from its own last time to that of all rows."""
    if (ends := predictor.estimator.stratum_ends(request.queries)) is None:
        return
    rows = np.arange(len(ends)) if request.paths is None else request.paths.offsets[1:] - 1
    first, last = predictor.sample.grid[[0, -1]]
    gaps = np.minimum(np.fmax.reduce(times, axis=1, initial=0), last) - ends[rows]
    slack = _SLIGHT_GAP * (last - first) if predictor.estimator.tail else ROUND_OFF * last
    if len(late := rows[(gaps > slack) & ~request.incomplete[rows]]):
        position = predictor.sample.stratum_position or 0
        levels, values = request.queries.features[position].levels, request.queries.values
        notices.once(
            "past a stratum",
            f"The training rows of the stratum {levels[int(values[late[0], position])]!r} "
            f"end at time {ends[late[0]]:g}, so its curves are only held flat from there to "
            f"{last:g}. Ask for earlier times, or merge that stratum with another.",
        )
