"""The command `groups`: summaries, differences and a test, as one long table."""

from argparse import Namespace
from typing import Any

import polars as pl

from survneighbors.cli.inputs import outcome_columns, read
from survneighbors.cli.output import check_csv_name, check_destination, write_csv
from survneighbors.cli.values import parsed_cause, parsed_codes
from survneighbors.curves.uncertainty import normal_margin
from survneighbors.errors import InputError
from survneighbors.groups.comparison import compare_groups
from survneighbors.groups.summary import survival_summary
from survneighbors.groups.tests import logrank
from survneighbors.table.causes import checked_causes, event_values
from survneighbors.table.frames import as_frame, as_label, column, literal_column
from survneighbors.table.outcomes import (
    case_weights,
    event_flags,
    read_outcomes,
    require_event_values,
)
from survneighbors.table.times import ROUND_OFF, time_values

_FIGURES = ("estimate", "conf_low", "conf_high", "p_value")
_SCHEMA = {"group": pl.String, "measure": pl.String} | dict.fromkeys(_FIGURES, pl.Float64)


def groups(options: Namespace) -> None:
    """Write groups' medians, their differences and the log-rank test as CSV."""
    check_destination(options.out, options.file)
    check_csv_name(options.out)
    data, roles = _table(options)
    events = column(data, roles["event"], "event")
    marks = event_values(parsed_codes(options.event_value, events))
    causes = checked_causes(parsed_codes(options.causes, events), marks)
    require_event_values(events, causes or marks, "causes" if causes else "event_value")
    if causes and (options.t is not None or options.reference):
        raise InputError("With causes= there is only Gray's test. Leave out t= and reference=.")
    if options.reference and options.t is None:
        raise InputError("Groups are compared with a reference at a time. Give t= too.")
    lines = []
    if not causes:
        data = data.with_columns(pl.Series(events.name, event_flags(events, marks)))
        # The whole table goes first, since an error within a group could not name the file's rows.
        read_outcomes(
            {
                role: column(data, name, role)
                for role, name in roles.items()
                if isinstance(name, str)
            }
        )
        differences = _differences(data, roles, options)
        lines = [*_summaries(data, roles, options), *differences]
    cause = parsed_cause(options, events)
    test = logrank(**roles, group=options.group, strata=options.strata, causes=causes, cause=cause)
    if options.given is not None:
        times = time_values(column(data, roles["time"], "time"))
        data = data.filter(~(times <= options.given * (1 + ROUND_OFF)))
    statistic, df, p_value = data.select(test).item().values()
    name = "gray" if causes else "logrank"
    lines += [
        (None, name, statistic, None, None, p_value),
        (None, f"{name}_df", df, None, None, None),
    ]
    write_csv(pl.DataFrame(lines, _SCHEMA, orient="row"), options.out)


def _table(options: Namespace) -> tuple[pl.DataFrame, dict[str, Any]]:
    """And the arguments that say how its rows end and count."""
    roles = outcome_columns(options)
    roles |= {role: getattr(options, role) for role in ("entry", "id", "weights", "cluster")}
    given = [options.time, options.event, *list(roles.values())[2:], options.group, *options.strata]
    named = list(dict.fromkeys(filter(None, given)))
    data = as_frame(read(options.file, options, lambda _: named, {}), named)
    # Otherwise a group whose weights happen to be whole would take them for counts.
    sampled = options.weights and (case_weights(column(data, options.weights, "weights")) % 1).any()
    return data, roles | {"robust": options.robust or bool(sampled)}


def _summaries(data: pl.DataFrame, roles: dict[str, Any], options: Namespace) -> list[Any]:
    summary = survival_summary(**roles, horizon=options.t, level=options.level, given=options.given)
    key = literal_column(options.group).alias("group")
    margin = normal_margin(options.level)
    lines = []
    for label, found in data.group_by(key).agg(summary).sort("group").rows():
        mean, error = found["rmst"], found["rmst_std_error"]
        figures = {
            "n": [found["n"], None, None],
            "events": [found["events"], None, None],
            "median": [found["median"], found["median_low"], found["median_high"]],
            "follow_up": [found["follow_up"], None, None],
        }
        if mean is not None:
            figures["rmst"] = [mean, mean - margin * error, mean + margin * error]
        lines += [(as_label(label), name, *values, None) for name, values in figures.items()]
    return lines


def _differences(data: pl.DataFrame, roles: dict[str, Any], options: Namespace) -> list[Any]:
    if options.t is None:
        return []
    words = options.reference and [options.reference]
    [reference] = parsed_codes(words, column(data, options.group, "group")) or [None]
    asked = {name: getattr(options, name) for name in ("group", "t", "strata", "given", "level")}
    table = compare_groups(data, **roles, **asked, reference=reference)
    return [(as_label(label), *others) for label, *others in table.rows()]
