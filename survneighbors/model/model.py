"""The fitted model as users see it. Each method hands over to a plain function."""

import os
from typing import Any

import polars as pl

from survneighbors.assess import model_scores, validation
from survneighbors.assess.calibration import calibration_in_groups
from survneighbors.assess.importance import importance
from survneighbors.assess.lower_bound import lower_bound
from survneighbors.fitting.predictor import Predictor
from survneighbors.methods.base import Method
from survneighbors.neighborhoods.search import DistanceFunction
from survneighbors.predict import (
    cox_tables,
    curve_tables,
    explanations,
    expressions,
    intervals,
    learned_tables,
    neighbor_tables,
)
from survneighbors.predict.expressions import TimeInput
from survneighbors.predict.spans import Asked
from survneighbors.report import printing
from survneighbors.report.contents import DEFAULT_TITLE, Scope, write_report
from survneighbors.storage.model_file import read_model, write_model
from survneighbors.storage.without_rows import without_rows
from survneighbors.table.causes import Cause
from survneighbors.table.columns import ColumnArguments
from survneighbors.table.frames import Table
from survneighbors.table.times import Time, Times
from survneighbors.totals import expected_events


class Model:
    """A fitted model, from `fit` or `load`.

    Its expressions work wherever polars takes one, and find the features by name. Its tables
    take `data`; without it they describe the training rows, each left out of its own prediction.
    Its scores without `data` come from cross-validation.
    """

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor

    @property
    def method(self) -> Method:
        """The method, with the values that were chosen."""
        return self._predictor.fitted.method

    @property
    def selection(self) -> pl.DataFrame:
        """A row for each candidate: its parameters, its score and whether it was `selected`."""
        return self._predictor.fitted.selection.clone()

    @property
    def training(self) -> pl.DataFrame:
        """The training table's columns that the model uses, as they were given."""
        return self._predictor.whole("This table").training.frame.clone()

    @property
    def columns(self) -> ColumnArguments:
        """The column arguments of the fit, as attributes: `time`, `event`, `features`,
        `event_value`, `entry`, `id`, `weights`, `missing`, `cluster`, `robust` and `causes`."""
        return self._predictor.columns.arguments()

    @property
    def horizon(self) -> float:
        """The time up to which IBS is integrated by default."""
        return self._predictor.horizon

    def survival(
        self,
        t: TimeInput | None = None,
        given: TimeInput | None = None,
        *,
        within: TimeInput | None = None,
    ) -> pl.Expr:
        """The chance of being event-free past `t`, with each row's features held fixed.

        Args:
            t: A time, a column's name or an expression. It counts from 0, also with `given`.
            given: The time that the subject is known to have reached: S(t) / S(given), or the
                product of the steps after `given` where a risk set died out before it. Null if
                S(given) is 0 and no row is at risk later.
            within: In place of `t`, a span that counts from `given`, such as the next 90 days.
        """
        return expressions.survival(self._predictor, t, given, within)

    def incidence(
        self,
        t: TimeInput | None = None,
        cause: Cause | None = None,
        given: TimeInput | None = None,
        *,
        within: TimeInput | None = None,
    ) -> pl.Expr:
        """The chance of one of the competing causes by `t`: its cumulative incidence.

        The causes' incidences and `survival` sum to 1. The times are as for `survival`.
        For a model with one kind of event, this is 1 − `survival`.
        """
        return expressions.incidence(self._predictor, t, cause, given, within)

    def cumulative_hazard(self, t: TimeInput, *, cause: Cause | None = None) -> pl.Expr:
        """The cumulative hazard at `t`: Nelson-Aalen's, for the neighbor methods and forests.

        With `cause`, it is that cause's own hazard.
        """
        return expressions.cumulative_hazard(self._predictor, t, cause)

    def quantile(self, p: float, *, given: TimeInput | None = None) -> pl.Expr:
        """The time by which a share `p` has had the event; null if the curve never gets there.

        With `given`, it is the share of those who reached that time. Time still counts from 0.
        """
        return expressions.quantile(self._predictor, p, given)

    def median(self, *, given: TimeInput | None = None) -> pl.Expr:
        """The median survival time; null if the curve stays above one half."""
        return self.quantile(0.5, given=given).alias("median")

    def rmst(
        self,
        horizon: TimeInput | None = None,
        *,
        given: TimeInput | None = None,
        within: TimeInput | None = None,
    ) -> pl.Expr:
        """The restricted mean survival time: the area under the curve from 0 to `horizon`.

        With `given`, the curve is 1 up to that time. With `within` in place of `horizon`, this is
        the event-free time that remains in that span after `given`.
        """
        return expressions.rmst(self._predictor, horizon, given, within)

    def lower_bound(self, level: float = 0.9) -> pl.Expr:
        """A time that a share `level` of new subjects reach without an event.

        It is calibrated by conformal prediction on the cross-validation behind `score()`, and so
        holds on average even if the model is wrong. It does not hold for each kind of subject
        apart, and assumes that censoring is independent. It is not for start/stop rows.
        """
        return lower_bound(self._predictor, level)

    def risk(self, times: Times | None = None, *, cause: Cause | None = None) -> pl.Expr:
        """The cumulative hazard summed over `times`. Higher is worse.

        It ranks subjects, and is no chance. The `risk=` that `sn.validate` takes is the chance of
        the event by a time, which is `1 - model.survival(t)` or `model.incidence(t, cause)`.

        By default the times are the event times of the training rows, of which a large heap counts
        once for each event. With `cause`, that cause's incidence is summed in place of the hazard.
        """
        return expressions.risk(self._predictor, times, cause)

    def curves(
        self,
        data: Table | None = None,
        times: Times | None = None,
        level: float | None = None,
        *,
        refits: int | None = None,
        given: Time | str | None = None,
        bias: bool = False,
        within: Times | None = None,
    ) -> pl.DataFrame:
        """Each subject's curve, as a row for each time.

        The first column is the id, or else `row`. Then come `time`, `survival`,
        `cumulative_hazard` and `n_effective`, which is (Σw)² / Σw² of the neighbors' weights.

        A subject with several start/stop rows gets one curve, along that path: each row's
        features hold from its entry until the next row's, the first from 0 and the last for ever.

        Args:
            data: The subjects. Without it, the training rows, each left out of its own curve.
            times: By default, the event times of the training rows.
            level: Adds `std_error`, `conf_low` and `conf_high`: a pointwise log-log interval.
                It is for the neighborhood's curve, as in R, and with `bias` for the true curve.
                In a Weibull tail it is null, and `n_effective` is 0.
            refits: Repeats the whole fit this often, on outcomes drawn from the model, and widens
                the intervals to the refits' distance from it. That takes in some of the bias.
            given: A time, or a column of times, that the subjects are known to have reached. The
                curves are then 1 up to it, and null where nobody reaches it.
            bias: Gives an interval for the subject's true curve, which allows for the bias of
                smoothing or of a wrong model. `std_error` then includes the estimate's bias. The
                first call fits the default five times, and the model keeps those fits.
            within: In place of `times`, spans that count from `given`. They are shown in a column
                `within`, after `time`, which still counts from 0.
        """
        asked = Asked.or_event_times(self._predictor, times, within)
        return intervals.with_intervals(
            curve_tables.curves, self._predictor, data, asked, level, given, refits, bias
        )

    def incidences(
        self,
        data: Table | None = None,
        times: Times | None = None,
        level: float | None = None,
        *,
        refits: int | None = None,
        given: Time | str | None = None,
        bias: bool = False,
        within: Times | None = None,
    ) -> pl.DataFrame:
        """Each subject's cumulative incidence of each competing cause, as a row for each time.

        After the id or `row` come `cause`, `time` and `incidence`. The arguments, and the columns
        that `level` adds, are those of `curves`.
        """
        asked = Asked.or_event_times(self._predictor, times, within)
        return intervals.with_intervals(
            curve_tables.incidences, self._predictor, data, asked, level, given, refits, bias
        )

    def predict(
        self,
        data: Table,
        times: Times | None = None,
        given: Time | str | None = None,
        *,
        cause: Cause | None = None,
        within: Times | None = None,
    ) -> Any:
        """A wide table: a row for each row of `data`, and a column of survival for each time.

        After the id or `row`, the columns are named `survival_365` and so on, in the order asked.
        With `cause` they hold its incidence, as `incidence_365`. A pandas table gives a pandas
        table with the same index, in place of `row`. `given` and `within` are as for `curves`, and
        the columns are then named by the spans.
        """
        asked = Asked.several(self._predictor, times, within)
        return curve_tables.predict(self._predictor, data, asked, given, cause)

    def expected_events(
        self,
        data: Table,
        within: Times,
        given: Time | str | None = None,
        cause: Cause | None = None,
        value: str | None = None,
        level: float = 0.95,
    ) -> pl.DataFrame:
        """How many of the rows will have the event in each span: the sum of their risks.

        The columns are `within`, `expected`, `conf_low` and `conf_high`. The interval is for the
        count that will be seen. It allows for chance and for the error of the fit, and assumes
        that the future is like the training rows' past.

        Args:
            data: One row for each subject at risk. The model's weights count, if it has them.
            within: A span, or several, that count from `given`.
            given: A time, or a column of times, that the subjects have reached; by default 0.
            cause: One of competing causes; by default any event.
            value: A column of amounts, such as revenue. The total is then that of the values lost.
            level: The interval's.
        """
        whole = self._predictor.whole(
            "The interval of a total", "Add up the predicted risks instead"
        )
        return expected_events.expected_events(whole, data, within, given, cause, value, level)

    def neighbors(
        self, data: Table | None = None, *, top: int | None = None, with_rows: bool = False
    ) -> pl.DataFrame:
        """The training rows behind each prediction, the heaviest first.

        After the id or `row` come `neighbor` (the training row's id or position), `weight`
        (summing to 1) and, for methods that measure one, `distance`. A model of start/stop
        rows adds `query_row` and `neighbor_row`, the positions that the ids leave open.
        With `adjust`, a column `relative_risk` has the neighbor's risk over the subject's;
        with competing causes it is a struct, with a field for each.

        Args:
            data: The subjects. Without it, the training rows, none its own neighbor.
            top: Keeps only so many of each subject's heaviest neighbors, with the weights that
                they have among all.
            with_rows: Adds each neighbor's outcome and features, as they were given. A column
                whose name is taken, such as `weight`, gets the prefix `neighbor_`.
        """
        return neighbor_tables.neighbors(self._predictor, data, top, with_rows)

    def feature_weights(self) -> pl.DataFrame:
        """How much each feature counts in the distance: `feature`, `weight`, the largest first.

        The distance is taken between the standardized features times their weights. Under
        `metric="learned"` the row with a null `feature` is the standardized log risk, and the
        squares sum to the number of features. Under the other built-in metrics each weight is 1,
        or the feature's standard deviation with `scale=False`. A weight of 0 counts for nothing.
        """
        return learned_tables.feature_weights(self._predictor)

    def risk_sets(self, data: Table | None = None) -> pl.DataFrame:
        """The weighted counts that each curve is made from, at its neighbors' observed times.

        After the id or `row` come `time`, `n_risk`, `n_event` and `n_censor`, in kernel weights.
        With competing causes, each time has a row for each `cause`, with that cause's `n_event`.
        With `adjust`, `n_adjusted` is `n_risk` weighted by the relative risks, less Efron's share
        of tied events.
        Without `data`, the training rows, each left out of its own.
        """
        return neighbor_tables.risk_set_table(self._predictor, data)

    def leaves(self, data: Table | None = None) -> pl.DataFrame:
        """Where each row lands in each of a forest's trees.

        After the id or `row` come `tree`, `leaf` (a label within the tree) and `inbag`, how
        often the tree drew the row, or the subjects that it counts. Without `data`, the training
        rows; for others `inbag` is 0.
        """
        return learned_tables.leaves(self._predictor, data)

    def coefficients(self, level: float = 0.95) -> pl.DataFrame:
        """A Cox model's terms, per unit of each feature.

        The columns are `term` (a feature, or `feature=level`), `coefficient`, `std_error`,
        `p_value` (Wald), `hazard_ratio`, and that ratio's interval, `conf_low` and `conf_high`.
        A spline has the terms `age`, `age'` and `age''`, and a product is named `arm=b:age`.
        A feature that is constant has no term, and without events the errors are null.
        With competing causes, a first column `cause` says whose hazard each row is about.
        """
        return cox_tables.coefficients(self._predictor, level)

    def tests(self) -> pl.DataFrame:
        """A Cox model's tests: `test`, `feature`, `statistic`, `df`, `p_value`.

        The tests are `likelihood_ratio`, `wald` and `proportional_hazards`, which is R's `cox.zph`.
        Each has a row for the whole model, whose `feature` is null, then one for each feature and
        for each interaction, as `arm:age`. The first two test a feature with its interactions,
        against the model that has all other terms. Only `wald` allows for clusters and sampling
        weights. With competing causes there is a first column `cause`. A penalty is refused.
        """
        return cox_tables.tests(self._predictor)

    def residuals(self, kind: str = "martingale") -> pl.DataFrame:
        """A Cox model's residuals: the id or `row`, then `time` and `residual`.

        With competing causes there is a first column `cause`.

        Args:
            kind: `"martingale"` or `"deviance"` give a row for each row of `training`, with null
                for one that was left out. `"schoenfeld"` gives one for each `term` and event, with
                the event's case `weight` and the model's `coefficient`. It is scaled, to estimate
                the coefficient at that time.
        """
        return cox_tables.residuals(self._predictor, kind)

    def score(
        self,
        data: Table | None = None,
        horizon: Time | None = None,
        *,
        censoring: str | None = None,
        cause: Cause | None = None,
    ) -> pl.DataFrame:
        """One row: Harrell's `concordance` of `risk()`, the `ibs`, and its `horizon`.

        Args:
            data: Rows with outcomes. Without it, the score is that of a five-fold
                cross-validation of the whole fit, tuning included, which is computed once.
            horizon: IBS is the mean Brier score up to this time; by default `model.horizon`, or
                the end of the rows' follow-up if that comes first. Past that end, IBS is null.
            censoring: `"marginal"`, `"training"` or `"conditional"`; by default as at the fit.
            cause: One of competing causes. A model with causes gives a row for each by default,
                under a first column `cause`, and its concordance is Wolbers'. So do all scores.
        """
        return model_scores.score(self._predictor, data, horizon, censoring, cause)

    def brier(
        self,
        data: Table | None = None,
        times: Times | None = None,
        *,
        censoring: str | None = None,
        cause: Cause | None = None,
    ) -> pl.DataFrame:
        """The Brier score at each time: `time`, `brier`.

        `data` and `censoring` are as for `score`. By default 50 times from the first entry to the
        horizon.
        """
        return model_scores.brier(self._predictor, data, times, censoring, cause)

    def auc(
        self,
        data: Table | None = None,
        times: Times | None = None,
        *,
        censoring: str | None = None,
        cause: Cause | None = None,
    ) -> pl.DataFrame:
        """The cumulative/dynamic AUC of 1 − S(t) at each time: `time`, `auc`.

        It is the chance that a subject with an event by t was given a lower survival than one
        without. The arguments and weights are those of `brier`, but for conditional censoring.
        """
        return model_scores.auc(self._predictor, data, times, censoring, cause)

    def calibration(
        self,
        data: Table | None = None,
        t: Time | None = None,
        *,
        groups: int = 5,
        level: float = 0.95,
        cause: Cause | None = None,
    ) -> pl.DataFrame:
        """Predicted against observed survival past `t`, in groups from the lowest prediction up.

        The columns are `group`, `n` (its rows), `predicted` (their mean), and `observed` (their
        Kaplan-Meier estimate) with `conf_low` and `conf_high`. `observed` is null where the
        group's follow-up ends before `t`, which is by default the horizon. Rows with equal
        predictions stay together, so there may be fewer `groups` than asked for. For a model
        with causes, `predicted` and `observed` are the cause's incidence.
        """
        return calibration_in_groups(self._predictor, data, t, groups, level, cause)

    def importance(
        self,
        data: Table | None = None,
        horizon: Time | None = None,
        *,
        repeats: int = 5,
        censoring: str | None = None,
        cause: Cause | None = None,
    ) -> pl.DataFrame:
        """How much IBS rises when a feature's values are shuffled among the rows.

        The columns are `feature`, `importance` (the mean over `repeats` shuffles, largest first)
        and its `std_error` over subjects. The other arguments are as for `score`. A feature
        whose information others share can look unimportant.
        """
        return importance(self._predictor, data, horizon, repeats, censoring, cause)

    def validate(
        self,
        data: Table | None = None,
        t: Time | None = None,
        *,
        level: float = 0.95,
        cause: Cause | None = None,
        calibration: str = "ipcw",
        given: Time | str | None = None,
        within: Time | None = None,
        by: str | None = None,
    ) -> pl.DataFrame:
        """Validation of the risks at `t`, with the measures of `sn.validate`.

        With `data` it is external. Without, it is internal, by the cross-validation behind
        `score()`. `by` names a column, each of whose values gets a block of measures. Without
        `data` that is one of the model's own columns, and if it is the `cluster` of the fit, each
        cluster is left out in turn.

        With `given`, a time or a column of times, only the rows that are then at risk are judged,
        on what happens `within` the span that follows. A model with entry times needs it. Of
        start/stop rows, the one that holds at `given` forecasts, and later ones tell the outcome.
        """
        asked = Asked.one(self._predictor, "t", t, within)
        return validation.validate(
            self._predictor, data, asked, given, level, cause, calibration, by
        )

    def explain(
        self,
        data: Table,
        t: Time | None = None,
        *,
        cause: Cause | None = None,
        given: Time | str | None = None,
        within: Time | None = None,
    ) -> pl.DataFrame:
        """Shapley values: each feature's part in each row's `survival(t)`, or `cause`'s incidence.

        After the id or `row` come `feature`, its `value` as text, `contribution` and `baseline`,
        the mean prediction of training rows. The baseline plus a row's contributions is its
        prediction. Beyond four features they are estimates, fixed by the fit's seed. They describe
        the model, and are not causal effects. `given` and `within` are as for `curves`. The
        baseline is then that of subjects who have reached the same time as the row.
        """
        asked = Asked.one(self._predictor, "t", t, within)
        return explanations.explain(self._predictor, data, asked, given, cause)

    def effects(
        self,
        data: Table | None,
        feature: str,
        t: Time | None = None,
        *,
        cause: Cause | None = None,
        given: Time | str | None = None,
        within: Time | None = None,
    ) -> pl.DataFrame:
        """Partial dependence: the rows' mean `survival` at `t`, with a feature set to each `value`.

        With `cause`, the second column is its `incidence`. With `data=None` the rows are the
        training rows; of more than 2,000 a sample is taken. This too is not a causal effect.
        Under `missing="learn"`, a last row with a null `value` has the effect of a blank.
        `given` and `within` are as for `curves`.
        """
        asked = Asked.one(self._predictor, "t", t, within)
        return explanations.effects(self._predictor, data, feature, asked, given, cause)

    def report(
        self,
        data: Table | None = None,
        path: str | os.PathLike[str] | None = None,
        t: Time | None = None,
        *,
        cause: Cause | None = None,
        calibration: str = "ipcw",
        by: str | None = None,
        title: str = DEFAULT_TITLE,
        unit: str | None = None,
    ) -> None:
        """Write a validation report, as one HTML file. It needs the extra `plot`.

        The report holds no subject's row or id.

        Args:
            data: Other rows. Without it, the report is of a cross-validation, as for `validate`.
            path: The file to write.
            t: The time of the risks; by default the horizon.
            cause: One of competing causes. By default each gets its own part.
            calibration: As for `validate`.
            by: A column, whose groups get their own measures and Kaplan-Meier curves.
            title: The heading.
            unit: That of the times, such as `"days"`, for headings and axes.
        """
        write_report(self._predictor, path, Scope(data, t, cause, calibration, by, unit), title)

    def without_rows(self, min_subjects: int = 10) -> "Model":
        """A model that can be handed over, since it holds no training row.

        It predicts, explains, validates and reports on new rows, and is saved like any other.
        It keeps coefficients, trees, and sums over at least `min_subjects` subjects. Labels
        that fewer have are pooled, for which the model is fitted again, with a warning.
        This is data minimization, and not differential privacy. It is for `Auto`, `Cox`,
        `BoostedCox` and `Forest`; the other methods are their rows.
        """
        return Model(without_rows(self._predictor, min_subjects))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, replacing any at `path` only once it is complete.

        The file contains the training rows, unless the model is one `without_rows`. Treat it as
        you treat the data.
        """
        write_model(path, self._predictor)

    def __repr__(self) -> str:
        return printing.as_text(self._predictor)

    def _repr_html_(self) -> str:
        return printing.as_html(self._predictor)


def load(
    path: str | os.PathLike[str],
    *,
    metric: DistanceFunction | None = None,
    threads: int | None = None,
) -> Model:
    """Open a model that `Model.save` wrote, in this release or an earlier one.

    Args:
        path: The file. Nothing in it is run, and a damaged one is refused.
        metric: The distance function, for a model that was fitted with one.
        threads: The threads that predictions use; by default all cores.
    """
    return Model(read_model(path, metric, threads))


def predictor_of(model: Model) -> Predictor:
    """For the programs that come with the package. It is no part of the public API."""
    return model._predictor
