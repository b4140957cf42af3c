"""The commands' arguments and their help."""

from argparse import ArgumentParser
from typing import Any

from survneighbors.cli import commands, warm_up
from survneighbors.cli.demo import demo
from survneighbors.cli.groups import groups
from survneighbors.methods.base import METHODS, checked_parameters
from survneighbors.predict.cox_tables import RESIDUALS
from survneighbors.report.contents import DEFAULT_TITLE
from survneighbors.scores.ipcw import CENSORING_MODELS
from survneighbors.scores.recalibration import CALIBRATIONS
from survneighbors.selection.plan import CRITERIA
from survneighbors.study.paper import SEEDS
from survneighbors.table.missing import MISSING_RULES
from survneighbors.tails.tail import TAILS
from survneighbors.version import __version__

_PARAMETER_HELP = {
    "k": "the number of neighbors",
    "h": "the bandwidth",
    "kernel": "box, triangle, epanechnikov or gaussian:SIGMA",
    "metric": "euclidean, manhattan, chebyshev, cosine or learned",
    "scale": "true or false: standardize the features",
    "empty": "marginal, one or null: the curve without neighbors",
    "trees": "the number of trees",
    "max_depth": "a depth, or none",
    "min_leaf": "the fewest subjects in a leaf",
    "min_split": "the fewest subjects in a node that is split",
    "max_features": "the features tried at a split",
    "thresholds": "the thresholds tried for a feature, or all",
    "bootstrap": "true or false",
    "weighting": "proximity or leaf",
    "penalty": "the ridge penalty",
    "adjust": "cox, boosted or none: a relative risk that the neighbors correct",
    "strata": "the columns whose combinations have their own baselines",
    "splines": "the features whose effects are natural cubic splines",
    "interactions": "pairs of features, such as arm:age",
    "rounds": "the number of boosted trees",
    "learning_rate": "the share of its step that a boosted tree takes",
}
_FILE_HELP = "CSV, TSV, Parquet, Arrow, Excel, Stata, SAS, SPSS or R"
_WITHIN_HELP = "a span that counts from the time already reached, such as the next 90 days"


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="survneighbors",
        description="Survival curves for individual subjects, from the subjects who resemble them.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any, example: str) -> ArgumentParser:
        name, summary = run.__name__.replace("_", "-"), run.__doc__
        epilog = f"Example: survneighbors {name} {example}"
        sub = subparsers.add_parser(
            name, help=summary, description=summary, epilog=epilog, allow_abbrev=False
        )
        sub.set_defaults(run=run)
        return sub

    _fit_arguments(command(commands.fit, "trial.csv --time days --event died --out trial.model"))
    predict = command(commands.predict, "trial.model new.csv --times 365 730")
    _model_arguments(predict)
    _time_or_span(predict, "--times", "the times of the curves", nargs="+")
    predict.add_argument("--level", type=float, help="add intervals at this level, such as 0.95")
    predict.add_argument("--refits", type=int, help="widen the intervals by this many refits")
    predict.add_argument("--bias", action="store_true", help="give intervals for the true curve")

    totals = command(commands.expected_events, "churn.model active.csv --within 90 --given tenure")
    _model_arguments(totals)
    totals.set_defaults(totals=True)
    totals.add_argument("--within", nargs="+", required=True, metavar="SPAN", help=_WITHIN_HELP)
    totals.add_argument("--cause", metavar="VALUE", help="default: any event")
    totals.add_argument("--value", metavar="COLUMN", help="add up these amounts, such as revenue")

    score = command(commands.score, "trial.model test.csv")
    _model_arguments(score, own_rows=True)
    score.add_argument("--horizon", type=float, help="the end of the IBS integral")
    score.add_argument("--censoring", choices=CENSORING_MODELS, help="default: as at the fit")
    score.add_argument("--cause", metavar="VALUE", help="default: a row for each cause")
    _date_arguments(score)
    validate = command(commands.validate, "trial.model other.csv --t 1825")
    explain = command(commands.explain, "trial.model new.csv --t 1825")
    report = command(commands.report, "trial.model other.csv --out report.html")
    for sub in (validate, explain, report):
        _model_arguments(sub, "HTML" if sub is report else "CSV", own_rows=sub is not explain)
        sub.add_argument("--cause", metavar="VALUE", help="one of competing causes")
    report.add_argument("--title", default=DEFAULT_TITLE, help="the heading")
    report.add_argument("--unit", help="that of the times, such as days")
    report.add_argument("--t", type=float, help="the time of the risks")
    for sub in (validate, explain):
        _time_or_span(sub, "--t", "the time of the risks", type=float)
    for sub in (predict, totals, validate, explain):
        sub.add_argument(
            "--given", metavar="T", help="a time, or a column of times, already reached"
        )
    for sub in (predict, totals, explain):
        add = sub.add_argument_group("dates", "In place of --given, in days.").add_argument
        add("--start", metavar="COLUMN", help="the date on which follow-up began")
        add("--until", metavar="DATE", help="the day of the forecast, or a column of such days")
        add("--end", metavar="COLUMN", help="the date of the event, to leave out those who had it")
    for sub in (validate, report):
        sub.add_argument(
            "--calibration",
            choices=CALIBRATIONS,
            default="ipcw",
            help="the model behind the slope and the curve (default: ipcw)",
        )
        sub.add_argument(
            "--by", metavar="COLUMN", help="repeat the measures for each of its values"
        )
        _date_arguments(sub)
    neighbors = command(commands.neighbors, "trial.model new.csv --top 10 --with-rows")
    _model_arguments(neighbors)
    neighbors.add_argument("--top", type=int, metavar="N", help="only the heaviest neighbors")
    neighbors.add_argument(
        "--with-rows", action="store_true", help="add the neighbors' outcomes and features"
    )
    weights = command(commands.feature_weights, "knn.model")
    coefficients = command(commands.coefficients, "cox.model")
    tests = command(commands.tests, "cox.model")
    residuals = command(commands.residuals, "cox.model --kind schoenfeld")
    residuals.add_argument(
        "--kind", choices=RESIDUALS, default=RESIDUALS[0], help="default: martingale"
    )
    for sub in (weights, coefficients, tests, residuals):
        method = "knn" if sub is weights else "cox"
        sub.add_argument(
            "model", metavar="MODEL", help=f"a file such as fit --method {method} writes"
        )
        sub.add_argument("--out", metavar="CSV", help="default: standard output")
    by_group = command(groups, "trial.dta --time days --event died --group arm --t 1825")
    _group_arguments(by_group)
    for sub in (totals, validate, coefficients, by_group):
        sub.add_argument(
            "--level", type=float, default=0.95, help="of the intervals (default: 0.95)"
        )
    command(demo, "")
    command(warm_up.compile, "")
    study = command(commands.study, "--out study")
    study.add_argument("--out", default="study", metavar="FOLDER", help="default: study")
    study.add_argument("--tables", nargs="+", choices=list(SEEDS), default=list(SEEDS))
    study.add_argument(
        "--repeats", type=int, default=10, help="the splits of each table (default: 10)"
    )
    return parser


def _time_or_span(parser: ArgumentParser, name: str, text: str, **kind: Any) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add(name, metavar="T", help=f"{text}, from 0", **kind)
    add("--within", metavar="SPAN", help=_WITHIN_HELP, **kind)


def flag_names() -> list[str]:
    """The library's arguments that some command has a flag for."""
    names = {
        "times",
        "level",
        "refits",
        "bias",
        "top",
        "given",
        "within",
        "value",
        "t",
        "reference",
        "by",
        "unit",
    }
    _fit_arguments(parser := ArgumentParser())
    return sorted(names | {action.dest for action in parser._actions})


def _fit_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=_FILE_HELP)
    parser.add_argument(
        "--out",
        required=True,
        metavar="MODEL",
        help="the model file; it contains the training rows, unless --without-rows is given",
    )
    parser.add_argument(
        "--without-rows", action="store_true", help="save a model that can be handed over"
    )
    parser.add_argument(
        "--min-subjects",
        type=int,
        metavar="N",
        help="the fewest behind any of its sums (default: 10)",
    )
    add = _column_arguments(parser)
    add("--features", nargs="+", metavar="COLUMN", help="default: every other column")
    add(
        "--missing",
        choices=MISSING_RULES,
        default="error",
        help="for missing features (default: error)",
    )
    _date_arguments(parser)
    add = parser.add_argument_group(
        "method", "Several values for a parameter are its candidates, unless they name columns."
    ).add_argument
    names = sorted(name.lower() for name in METHODS)
    add("--method", type=_method_name, choices=names, default="auto", help="default: auto")
    for name in commands.method_parameters():
        takers = ", ".join(
            n.lower() for n, method in METHODS.items() if name in checked_parameters(method)
        )
        text = f"{_PARAMETER_HELP.get(name, name)} ({takers})"
        add(f"--{name.replace('_', '-')}", nargs="+", metavar="VALUE", help=text)
    add("--tail", choices=TAILS, default="flat", help="the curves past follow-up (default: flat)")

    add = parser.add_argument_group("selection").add_argument
    add("--validation", metavar="FILE", help="score candidates on this table, not by folds")
    add("--cause", metavar="VALUE", help="choose by this cause's score; default: by all")
    add("--folds", type=int, default=5, help="default: 5")
    add("--criterion", choices=CRITERIA, default="ibs", help="default: ibs")
    add("--censoring", choices=CENSORING_MODELS, default="marginal", help="default: marginal")
    add("--horizon", type=float, help="default: the 75th percentile of the times")
    add("--seed", type=int, default=0, help="default: 0")
    _shared_arguments(parser)


def _group_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=_FILE_HELP)
    parser.add_argument("--out", metavar="CSV", help="default: standard output")
    add = _column_arguments(parser)
    add("--group", required=True, metavar="COLUMN", help="its values are the groups")
    add(
        "--strata",
        nargs="+",
        default=[],
        metavar="COLUMN",
        help="test and take ratios within these",
    )
    add = parser.add_argument
    add("--t", type=float, help="add restricted means up to this time, and the groups' differences")
    add("--reference", metavar="VALUE", help="the group to compare with; default: the first")
    add("--cause", metavar="VALUE", help="the one of --causes for Gray's test")
    add("--given", type=float, metavar="T", help="only those who are event-free at this time")
    _date_arguments(parser)
    _reading_arguments(parser)


def _column_arguments(parser: ArgumentParser) -> Any:
    add = parser.add_argument_group("columns").add_argument
    add("--time", metavar="COLUMN", help="when follow-up ended")
    add(
        "--event",
        metavar="COLUMN",
        help="whether it ended in the event: 0/1 or true/false",
    )
    add("--event-value", nargs="+", metavar="VALUE", help="for other codings, what marks the event")
    add("--causes", nargs="+", metavar="VALUE", help="the values that are competing events")
    add("--id", metavar="COLUMN", help="names the subjects")
    add("--cluster", metavar="COLUMN", help="names the groups of rows that belong together")
    add("--entry", metavar="COLUMN", help="when each row came under observation")
    add("--weights", metavar="COLUMN", help="case weights")
    add("--robust", action="store_true", help="take whole-number weights for sampling weights")
    return add


def _method_name(text: str) -> str:
    return text.lower().replace("-", "").replace("_", "")


def _date_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "dates", "In place of columns of times and events."
    ).add_argument
    add("--start", metavar="COLUMN", help="the date on which follow-up began, such as 2024-12-31")
    add("--end", metavar="COLUMN", help="the date of the event; empty without one")
    add("--until", metavar="DATE", help="the last day of observation, or a column of such days")
    add("--reason", metavar="COLUMN", help="why follow-up ended, for --causes")


def _model_arguments(
    parser: ArgumentParser, output: str = "CSV", *, own_rows: bool = False
) -> None:
    parser.add_argument("model", metavar="MODEL", help="a file that fit wrote")
    table = "a table with the model's columns" + "; without it, a cross-validation" * own_rows
    parser.add_argument("file", metavar="FILE", nargs="?" if own_rows else None, help=table)
    place = "default: standard output" if output == "CSV" else "the file to write"
    parser.add_argument("--out", metavar=output, required=output != "CSV", help=place)
    _shared_arguments(parser)


def _shared_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, help="default: all cores that are allowed")
    _reading_arguments(parser)


def _reading_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading", "These are detected, unless given.").add_argument
    add("--separator", metavar="CHARACTER", help="between cells")
    add("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    add("--encoding", help="such as utf-8 or cp1250")
    add("--header-line", type=int, metavar="N", help="the line with the columns' names")
    add("--sheet", help="of a workbook; or a data frame of an R file")
    add("--text", nargs="+", default=[], metavar="COLUMN", help="read these as labels")
    add(
        "--null-values",
        nargs="+",
        default=[],
        metavar="WORD",
        help="more spellings of a missing value",
    )
