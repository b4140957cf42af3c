"""Judging a model against outcomes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from survneighbors.curves.forecast import Forecast
from survneighbors.errors import counted, fraction, one_of, warn, whole_number
from survneighbors.metrics.auc import weighted_auc
from survneighbors.metrics.censoring import Censoring
from survneighbors.metrics.concordance import PairCounter
from survneighbors.metrics.differences import mean_with_error
from survneighbors.metrics.ipcw import CENSORING_MODELS
from survneighbors.model.predictor import ModelCore, Request
from survneighbors.runtime.arrays import Flags, Floats, ratio
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.progress import tracked
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.selection.holdout import Holdout
from survneighbors.summaries.calibration import calibration_table
from survneighbors.table.columns import feature_columns, read_scored_rows
from survneighbors.table.frames import Table, as_frame, nullable
from survneighbors.table.times import Time, Times

_DEFAULT_TIMES = 50


class Scores(ModelCore):
    def score(
        self,
        data: Table | None = None,
        horizon: Time | None = None,
        *,
        censoring: str | None = None,
    ) -> pl.DataFrame:
        """One row: Harrell's `concordance` of `risk()`, the `ibs`, and its `horizon`.

        Args:
            data: Rows with outcomes. Without it, the training rows, each left out of its own
                prediction.
            horizon: IBS is the mean Brier score up to this time; by default `model.horizon`.
            censoring: `"marginal"` or `"conditional"`; by default as at the fit.
        """
        return self._score(self._holdout(data, horizon, censoring))

    def _score(self, holdout: Holdout) -> pl.DataFrame:
        risk, losses, scored = self._risks_and_losses(holdout)
        rows, span = holdout.ipcw.rows.take(scored), holdout.integrator.spans[scored].sum()
        scores = {
            "concordance": PairCounter(rows).concordance(risk[scored]),
            "ibs": losses[scored].sum() / (span or np.nan),
            "horizon": holdout.horizon,
        }
        return pl.DataFrame(nullable(name, np.array([value])) for name, value in scores.items())

    def brier(
        self, data: Table | None = None, times: Times | None = None, *, censoring: str | None = None
    ) -> pl.DataFrame:
        """The Brier score at each time: `time`, `brier`.

        `data` and `censoring` are as for `score`. By default 50 times up to the horizon.
        """
        holdout = self._holdout(data, None, censoring)
        ipcw, asked = holdout.ipcw, self._scoring_times(holdout, times)

        def work(forecast: Forecast, block: slice) -> tuple[Floats, Flags]:
            survival, scored = ipcw.survival(forecast, block, asked), ~forecast.undefined
            errors = ipcw.weights(asked, block, forecast).squared_errors(survival)
            return np.stack([errors, ipcw.entered(asked, block)])[:, scored].sum(axis=1), scored

        sums, scored = zip(*self._blocks(_request(holdout), work, len(asked)), strict=True)
        _warn_of_unscored(np.concatenate(scored))
        errors, entered = np.sum(sums, axis=0)
        return pl.DataFrame(
            [pl.Series("time", asked), nullable("brier", ratio(errors, entered, np.nan))]
        )

    def auc(self, data: Table | None = None, times: Times | None = None) -> pl.DataFrame:
        """The cumulative/dynamic AUC of 1 − S(t) at each time: `time`, `auc`.

        It is the chance that a subject with an event by t was given a lower survival than one
        without. The arguments and weights are those of `brier`, under marginal censoring.
        """
        holdout = self._holdout(data, None, "marginal")
        asked = self._scoring_times(holdout, times)
        survival, scored = self._survival(holdout, asked)
        # Predictions that differ by round-off are ties.
        risks, areas = -survival[scored].round(12), np.empty(len(asked))
        for at in range(len(asked)):
            controls, cases = holdout.ipcw.weights(asked[[at]], slice(None))
            areas[at] = weighted_auc(risks[:, at], cases[scored, 0], controls[scored, 0])
        return pl.DataFrame([pl.Series("time", asked), nullable("auc", areas)])

    def calibration(
        self,
        data: Table | None = None,
        t: Time | None = None,
        *,
        groups: int = 5,
        level: float = 0.95,
    ) -> pl.DataFrame:
        """Predicted against observed survival past `t`, in groups from the lowest prediction up.

        The columns are `group`, `n` (its rows), `predicted` (their mean), and `observed` (their
        Kaplan-Meier estimate) with `conf_low` and `conf_high`. `observed` is null where the
        group's follow-up ends before `t`, which is by default the horizon. Rows with equal
        predictions stay together, so there may be fewer `groups` than asked for.
        """
        holdout = self._holdout(data, None, "marginal")
        time = self.horizon if t is None else self._time("t", t)
        groups, level = whole_number("groups", groups), fraction("level", level)
        # From time 0, as the group's own curve is.
        from_zero = replace(holdout.ipcw, rows=replace(holdout.ipcw.rows, entry=None))
        survival, scored = self._survival(replace(holdout, ipcw=from_zero), np.array([time]))
        rows = holdout.ipcw.rows.take(scored)
        return calibration_table(rows, survival[scored, 0], time, groups, level)

    def importance(
        self, data: Table | None = None, horizon: Time | None = None, *, repeats: int = 5
    ) -> pl.DataFrame:
        """How much IBS rises when a feature's values are shuffled among the rows.

        The columns are `feature`, `importance` (the mean over `repeats` shuffles, largest first)
        and its `std_error` over subjects. `data` and `horizon` are as for `score`. A feature
        whose information others share can look unimportant.
        """
        holdout = self._holdout(data, horizon, "marginal")
        repeats, queries = whole_number("repeats", repeats), holdout.queries
        _, base, scored = self._risks_and_losses(holdout)
        subject, spans = holdout.ipcw.rows.subject[scored], holdout.integrator.spans[scored]
        features, rises = self.columns.features, []
        for at in tracked(
            range(len(features)), len(features), "Shuffling", self._plan.workers.progress
        ):
            total = np.zeros(len(base))
            for repeat in range(repeats):
                values = queries.values.copy()
                values[:, at] = values[
                    shuffled(self._plan.seed, Purpose.PERMUTING, len(base), repeat), at
                ]
                request = _request(holdout)._replace(queries=queries._replace(values=values))
                # That shuffled rows lack neighbors is part of what is being measured.
                blocks = self._blocks(
                    request, holdout.integrator.losses, on_fallback=lambda _: None
                )
                total += np.concatenate(list(blocks)) - base
            rises.append(mean_with_error(total[scored] / repeats, spans, subject))
        columns = map(nullable, ("importance", "std_error"), np.array(rises).T.copy())
        table = pl.DataFrame([pl.Series("feature", features), *columns])
        return table.sort("importance", descending=True, maintain_order=True)

    def _holdout(self, data: Table | None, horizon: Time | None, censoring: str | None) -> Holdout:
        plan, sample = self._plan, self._sample
        if censoring is not None:
            plan = replace(plan, censoring=one_of("censoring", censoring, CENSORING_MODELS))
        if plan.floor is not None:
            self.method._require("conditional censoring")
        last = self.horizon if horizon is None else self._time("horizon", horizon)
        if data is None:
            return Holdout.of_training_rows(sample, sample, Censoring(sample), last, plan)
        frame = as_frame(data)
        features = self._features_for(feature_columns(frame, self.columns))
        rows = read_scored_rows(frame, self.columns, features, durations=self._training.durations)
        rows = rows.imputed(self._training.sample)
        return Holdout.of_new_rows(sample, rows, Censoring(sample), last, plan)

    def _scoring_times(self, holdout: Holdout, times: Times | None) -> Floats:
        if times is None:
            asked = np.linspace(0, holdout.horizon, _DEFAULT_TIMES, endpoint=False)
        else:
            asked = self._times(times)
        if holdout.ipcw.floor is None:
            holdout.ipcw.censoring.require(asked.max(initial=0), inclusive=True)
        return asked

    def _risks_and_losses(self, holdout: Holdout) -> tuple[Floats, Floats, Flags]:
        integrator, risk_times = holdout.integrator, holdout.risk_times

        def work(forecast: Forecast, block: slice) -> Floats:
            return np.column_stack([forecast.risk(risk_times), integrator.losses(forecast, block)])

        values, scored = self._per_row(holdout, work, 2)
        return values[:, 0], values[:, 1], scored

    def _survival(self, holdout: Holdout, times: Floats) -> tuple[Floats, Flags]:
        rows = len(holdout.ipcw.rows)
        what = f"The survival of {rows:,} rows at {len(times):,} times"
        require_memory(16.0 * rows * len(times), what, "Ask for fewer times.")
        return self._per_row(
            holdout, lambda of, block: holdout.ipcw.survival(of, block, times), len(times)
        )

    def _per_row(
        self, holdout: Holdout, work: Callable[[Forecast, slice], Floats], width: int
    ) -> tuple[Floats, Flags]:
        """Each row's values, and whether it has a prediction to be scored."""
        blocks = self._blocks(
            _request(holdout), lambda of, at: (work(of, at), ~of.undefined), width
        )
        values, scored = map(np.concatenate, zip(*blocks, strict=True))
        _warn_of_unscored(scored)
        return values, scored


def _request(holdout: Holdout) -> Request:
    return Request(holdout.queries, np.zeros(len(holdout.ipcw.rows), bool))


def _warn_of_unscored(scored: Flags) -> None:
    if not scored.all():
        warn(
            f"Left out of the score: {counted(int((~scored).sum()), 'row')} with a null "
            "prediction, for want of a neighbor or of an out-of-bag tree."
        )
