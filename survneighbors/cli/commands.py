"""What the commands do. Each function's docstring is its line in the help."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import polars as pl

from survneighbors.cli.inputs import dates_in, model_and_table, outcome_columns, read
from survneighbors.cli.output import check_csv_name, check_destination, write_csv
from survneighbors.cli.reached import given_in, subjects_at_risk
from survneighbors.cli.values import parsed_cause, parsed_codes, parsed_values
from survneighbors.errors import InputError
from survneighbors.methods.base import METHODS, Method, checked_parameters, names_columns
from survneighbors.model.fit import fit as fit_model
from survneighbors.model.model import Model, load, predictor_of
from survneighbors.predict.neighbor_tables import without_structs
from survneighbors.storage.rowless.forms import form_of
from survneighbors.study.paper import run_study
from survneighbors.study.report import summarize, write_plots
from survneighbors.table.features import labels_of
from survneighbors.table.frames import column, spellings

_ROLES = ("entry", "id", "weights", "cluster")
_SETTINGS = (
    "features",
    "missing",
    "robust",
    "folds",
    "criterion",
    "censoring",
    "horizon",
    "seed",
    "tail",
    "threads",
)


def fit(options: Namespace) -> None:
    """Fit a model to a table, and save it."""
    check_destination(options.out, options.file, options.validation)
    method, roles = _method(options), {role: getattr(options, role) for role in _ROLES}
    outcomes = outcome_columns(options)
    if options.without_rows:
        form_of(method)
    elif options.min_subjects is not None:
        raise InputError("--min-subjects is for --without-rows. Give that too, or neither.")

    def in_use(names: list[str]) -> list[str]:
        needed = list(filter(None, (options.time, options.event)))
        found = spellings(
            names,
            [*needed, *roles.values(), *method.needs_of_fit.strata, *dates_in(options).values()],
        )
        others = options.features or [name for name in names if name not in found.values()]
        return [
            *others,
            *needed,
            *method.needs_of_fit.strata,
            *(name for name in roles.values() if name in found),
        ]

    data = read(options.file, options, in_use, {})
    text = spellings(data.columns, options.text).values()
    labels = labels_of(data)
    # A declared category draws no warning for looking like numbers or dates.
    data = pl.DataFrame(
        [s.cast(pl.Categorical) if s.name in text and s.dtype == pl.String else s for s in data]
    )
    events = column(data, outcomes["event"], "event")
    model = fit_model(
        data,
        method,
        event_value=parsed_codes(options.event_value, events),
        causes=parsed_codes(options.causes, events),
        cause=parsed_cause(options, events),
        validation=options.validation and read(options.validation, options, in_use, labels),
        **outcomes,
        **roles,
        **{name: getattr(options, name) for name in _SETTINGS},
    )
    if options.without_rows:
        model = model.without_rows(*[options.min_subjects] * (options.min_subjects is not None))
    replaced = Path(options.out).expanduser().exists()
    model.save(options.out)
    print(f"{model}\n{'Replaced' if replaced else 'Saved as'} {options.out}")


def predict(options: Namespace) -> None:
    """Write the survival curves of a table's rows as CSV, or the incidences of competing causes."""
    check_csv_name(options.out)
    subjects = model, data, given, _ = subjects_at_risk(options)
    curves = model.incidences if model.columns.causes else model.curves
    times, within = (each and parsed_values(each) for each in (options.times, options.within))
    how = {"refits": options.refits, "bias": options.bias, "given": given, "within": within}
    write_csv(
        subjects.numbered(curves(data, times, options.level, **how)), options.out, model.columns.id
    )


def expected_events(options: Namespace) -> None:
    """Write how many of a table's rows will have the event in a span, with an interval, as CSV."""
    check_csv_name(options.out)
    model, data, given, _ = subjects_at_risk(options, *filter(None, [options.value]))
    spans, cause = parsed_values(options.within), _cause_of(model, options)
    totals = model.expected_events(data, spans, given, cause, options.value, options.level)
    write_csv(totals, options.out)


def score(options: Namespace) -> None:
    """Write a model's concordance and IBS, on a table or by cross-validation, as CSV."""
    check_csv_name(options.out)
    model, data = _to_judge(options)
    cause = _cause_of(model, options)
    scores = model.score(data, options.horizon, censoring=options.censoring, cause=cause)
    write_csv(scores, options.out)


def validate(options: Namespace) -> None:
    """Write a model's discrimination and calibration, with intervals, as CSV."""
    given, columns = given_in(options)
    if options.within is not None and given is None and dates_in(options):
        raise InputError(
            "Here the dates give the outcomes, and not the time already reached. Pass that in "
            "--given, or use --t for a time from the start."
        )
    check_csv_name(options.out)
    model, data = _to_judge(options, *columns, options.by)
    how = {"cause": _cause_of(model, options), "calibration": options.calibration}
    how |= {"given": given, "within": options.within, "by": options.by}
    write_csv(model.validate(data, options.t, level=options.level, **how), options.out, options.by)


def explain(options: Namespace) -> None:
    """Write each feature's part in each row's prediction as CSV."""
    check_csv_name(options.out)
    subjects = model, data, given, _ = subjects_at_risk(options)
    how = {"cause": _cause_of(model, options), "given": given, "within": options.within}
    write_csv(
        subjects.numbered(model.explain(data, options.t, **how)), options.out, model.columns.id
    )


def neighbors(options: Namespace) -> None:
    """Write the training rows behind each row's prediction as CSV."""
    check_csv_name(options.out)
    model, data = model_and_table(options, outcomes=False)
    table = model.neighbors(data, top=options.top, with_rows=options.with_rows)
    write_csv(without_structs(table), options.out, model.columns.id, "neighbor")


def coefficients(options: Namespace) -> None:
    """Write a Cox model's coefficients and hazard ratios as CSV."""
    write_csv(_model_alone(options).coefficients(options.level), options.out)


def tests(options: Namespace) -> None:
    """Write a Cox model's tests of its effects and of proportional hazards as CSV."""
    write_csv(_model_alone(options).tests(), options.out)


def residuals(options: Namespace) -> None:
    """Write a Cox model's residuals as CSV."""
    model = _model_alone(options)
    write_csv(model.residuals(options.kind), options.out, model.columns.id)


def feature_weights(options: Namespace) -> None:
    """Write how much each feature counts in a model's distance as CSV."""
    write_csv(_model_alone(options).feature_weights(), options.out)


def report(options: Namespace) -> None:
    """Write a model's validation as one HTML file."""
    if Path(options.out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {options.out} would hold HTML under that name. End it in .html.")
    model, data = _to_judge(options, options.by)
    replaced = Path(options.out).expanduser().exists()
    how = {name: getattr(options, name) for name in ("calibration", "by", "title", "unit")}
    model.report(data, options.out, options.t, cause=_cause_of(model, options), **how)
    print(f"{'Replaced' if replaced else 'Saved as'} {options.out}")


def study(options: Namespace) -> None:
    """Rerun the study of Chen (2019): a table of scores and its box plots."""
    folder = Path(options.out).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    scores = run_study(options.tables, options.repeats)
    write_csv(scores, str(folder / "scores.csv"))
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=120, float_precision=4):
        print(f"Mean test concordance, selected by concordance:\n{summarize(scores)}")
    try:
        write_plots(scores, folder)
    except ImportError as error:
        print(f"No plots were drawn. {error}", file=sys.stderr)
    print(f"Written to {folder}")


def method_parameters() -> list[str]:
    return list(
        dict.fromkeys(name for method in METHODS.values() for name in checked_parameters(method))
    )


def _method(options: Namespace) -> Method:
    kind = next(method for name, method in METHODS.items() if name.lower() == options.method)
    parameters = {}
    for name in method_parameters():
        if given := getattr(options, name):
            if name not in checked_parameters(kind):
                raise InputError(
                    f"--method {options.method} takes no --{name.replace('_', '-')}. "
                    "See which methods do in --help."
                )
            pairs = [word.split(":") for word in given] if name == "interactions" else given
            parameters[name] = pairs if names_columns(kind, name) else parsed_values(given)
    return kind(**parameters)


def _to_judge(options: Namespace, *also: str | None) -> tuple[Model, pl.DataFrame | None]:
    if options.file is not None:
        return model_and_table(options, outcomes=True, also=list(filter(None, also)))
    check_destination(options.out, options.model)
    if dates_in(options):
        raise InputError(
            "--start, --end and --until name columns of a FILE. Give one, or drop them."
        )
    return load(options.model, threads=options.threads), None


def _model_alone(options: Namespace) -> Model:
    check_destination(options.out, options.model)
    check_csv_name(options.out)
    return load(options.model)


def _cause_of(model: Model, options: Namespace) -> Any:
    return parsed_cause(options, predictor_of(model).training.frame.get_column(model.columns.event))
