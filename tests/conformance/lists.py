"""The methods and the kinds of table that the suite crosses, and what some of them cannot do."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import survneighbors as sn
from tests.conformance.simulation import Design

METHODS = {
    "KNN": sn.KNN(kernel="triangle"),
    "Kernel": sn.Kernel(h=[1.5, 2.5, 3.2]),
    "Radius": sn.Radius(h=[1.2, 2.0, 2.6]),
    "CDFReg": sn.CDFReg(),
    "Forest": sn.Forest(trees=60),
    "ForestKernel": sn.ForestKernel(trees=40),
    "Cox": sn.Cox(),
    "strata=": sn.Cox(strata="group"),
    "splines=": sn.Cox(splines="score", interactions=[("x", "group")]),
    "BoostedCox": sn.BoostedCox(),
    "Auto": sn.Auto(),
    'metric="learned"': sn.KNN(kernel="triangle", metric="learned"),
    'adjust="cox"': sn.KNN(kernel="triangle", adjust="cox"),
    'adjust="boosted"': sn.ForestKernel(trees=40, adjust="boosted"),
}

KINDS = {
    "plain": {},
    "heaps of events": {"heaps": True},
    "discrete time": {"period": 0.5},
    "counts": {"counts": True, "period": 0.25, "subjects": 2000},
    "sampling weights": {"sampled": 20, "rate": 0.02, "subjects": 8000},
    "rows of weight 0": {"weightless": True},
    "informative blanks": {"blanks": True},
    "a category of noise": {"noise_levels": 150},
    "a late origin": {"origin": 2000.0},
    "a risk set that dies out": {"early_death": True},
    "delayed entry": {"delayed": True},
    "start/stop rows": {"visits": True},
    "clusters": {"cluster_size": 4},
    "a catch-all cluster": {"catch_all": True},
    "competing causes": {"causes": 3},
    "crossing hazards": {"crossing": True},
    "a cure fraction": {"cure": True},
    "rare events": {"rate": 0.03, "subjects": 2000},
    "no censoring": {"censoring_rate": 0.0},
    "a few rows of noise": {"subjects": 150, "signal": 0.0},
    "a gross outlier": {"outlier": True},
    "a feature that accumulates": {"accumulating": True},
}

_CONTRADICTIONS = [
    {"no censoring", "a cure fraction"},
    {"no censoring", "sampling weights"},
    {"no censoring", "rare events"},
    {"a few rows of noise", "sampling weights"},
    {"a few rows of noise", "rare events"},
    # A counted row has no one cluster.
    {"counts", "clusters"},
    {"counts", "a catch-all cluster"},
]
SINGLES = [(kind,) for kind in KINDS]
PAIRS = [pair for pair in combinations(list(KINDS)[1:], 2) if set(pair) not in _CONTRADICTIONS]


def design_of(kinds):
    """Where two kinds set one field, the coarser time, the rarer event and the larger table win."""
    settings = {}
    for name, value in (item for kind in kinds for item in KINDS[kind].items()):
        settings[name] = (min if name == "rate" else max)(value, settings.get(name, value))
    design = Design(**settings)
    return replace(design, subjects=150) if not design.signal else design


class Limit(NamedTuple):
    """A refusal or a warning that some cells may meet. docs/choosing.md lists each."""

    table: str
    methods: tuple[str, ...]
    answer: str
    message: str
    applies: Callable[[Design], bool]
    excuses: tuple[str, ...] = ()
    """The checks that the warning itself says may fail. It excuses them in the question in which
    it is given, or in all if the model's fit gave it."""
    bias: int = 0
    """The sign of a bias in the risks whose size the warning states. Only so much is allowed."""
    error_factor: float = 1.0
    """How many times a single curve's error the curves may then have."""


ALL = tuple(METHODS)
DISTANCES = ("KNN", "Kernel", "Radius", "CDFReg", 'metric="learned"', 'adjust="cox"')
COX = ("Cox", "strata=", "splines=")
SCORES = ("own concordance", "own IBS", "own validation", "IBS without rows", "concordance")
LIMITS = [
    Limit(
        "Competing causes",
        ("CDFReg",),
        "refused",
        "CDFReg has no competing risks",
        lambda design: design.causes > 1,
    ),
    Limit(
        "Entry times, in `lower_bound`, and in `validate` without `given=`",
        ALL,
        "refused",
        "this model has entry times",
        lambda design: design.has_entry,
    ),
    Limit(
        "Many tied times",
        ("CDFReg",),
        "a warning",
        "formula is for times without ties",
        lambda design: design.period or design.heaps,
        ("informative intervals",),
        bias=1,
    ),
    Limit(
        "Counts with many tied times",
        COX,
        "a warning",
        "takes a counted row for a single tied event",
        lambda design: design.counts,
        ("the same rows, rewritten",),
        bias=-1,
    ),
    Limit(
        "Competing causes, with most events at one time",
        (*COX, "BoostedCox"),
        "a warning",
        "so coarse a time",
        lambda design: design.causes > 1 and design.period,
        ("error",),
    ),
    Limit(
        "Counts, fitted as if they were sampling weights",
        ALL,
        "a warning",
        "as in a table of counts",
        lambda design: design.counts and design.sampled > 1,
        (*SCORES, "coverage"),
    ),
    Limit(
        "Case-cohort weights",
        ("Kernel", "Radius"),
        "a warning",
        "all rows within h may be of the lighter kind",
        lambda design: design.sampled > 1,
        ("error", *SCORES),
    ),
    Limit(
        "Sampling weights far from 1 among the events, in intervals",
        COX,
        "a warning",
        "takes sampling weights for counts",
        lambda design: design.counts and design.sampled > 1,
    ),
    Limit(
        "A gross outlier",
        (*COX, *DISTANCES),
        "a warning",
        "far outside its usual",
        lambda design: design.outlier,
        SCORES,
        # One feature may be lost, which leaves the curves about as good as a single one.
        error_factor=1.1,
    ),
    Limit(
        "A level without events",
        COX,
        "a warning",
        "separate the events",
        lambda design: design.noise_levels,
        ("error", *SCORES, "informative intervals", "the same rows, rewritten"),
    ),
    Limit(
        "Nearly as many levels as events",
        COX,
        "a warning",
        "separate the events",
        lambda design: design.noise_levels and (design.sampled > 1 or not design.signal),
        ("mean curve", "order"),
    ),
    Limit(
        "A level whose rows are at risk of no event in their stratum",
        ("strata=",),
        "refused",
        "'label' are collinear among the rows at risk",
        lambda design: design.noise_levels,
    ),
    Limit(
        "A feature with few distinct values",
        ("splines=",),
        "refused",
        "too few distinct values for a spline",
        lambda design: design.counts,
    ),
    Limit(
        "Fewer than ten events' worth of information for each term",
        ("splines=",),
        "a warning",
        "probably overfitted",
        lambda _: True,
        error_factor=1.1,
    ),
    Limit(
        "A stratum whose follow-up ends before the time asked for",
        ("strata=",),
        "a warning",
        "rows of the stratum .* end at time",
        lambda _: True,
    ),
    Limit(
        "A stratum without events",
        ("strata=",),
        "a warning",
        "No row of the strata",
        lambda design: design.rate < 0.1,
    ),
    Limit(
        "A label that no training row had",
        ALL,
        "a warning",
        "which no training row had",
        lambda design: design.noise_levels,
    ),
    Limit(
        "Thousands of rows and few events",
        ("KNN", "CDFReg", 'adjust="cox"'),
        "a warning",
        "largest of a default grid",
        lambda design: design.rate < 0.1,
    ),
    Limit(
        "A subject with no neighbor",
        ("Kernel", "Radius"),
        "a warning",
        "no neighbor within h",
        lambda _: True,
    ),
    Limit(
        "A risk set that dies out",
        ALL,
        "a warning",
        "other rows only enter later",
        lambda design: design.delayed or design.visits or design.early_death,
    ),
    Limit(
        "One cluster for all who have no group",
        ALL,
        "a warning",
        "They count as one cluster",
        lambda design: design.catch_all,
        ("bound holds", "informative intervals", "coverage", *SCORES),
    ),
    Limit(
        "A feature that accumulates with time",
        ALL,
        "a warning",
        "grows with the time|is restated by|'total'.* separate the events",
        lambda design: design.accumulating,
        (
            *("mean curve", "error", "order"),
            *SCORES,
            "no better than the truth",
            "coverage",
            "bound holds",
            "informative intervals",
            "the same rows, rewritten",
        ),
    ),
    Limit(
        "Risks that give no calibration curve, in `validate`",
        ALL,
        "a warning",
        "exactly 0 or 1|risks do not vary|risks separate",
        lambda _: True,
    ),
    Limit(
        "Hardly any events in the span, in `expected_events`",
        ALL,
        "a warning",
        "rests on . events? of the training rows",
        lambda design: design.rate < 0.1 or not design.signal,
        ("coverage",),
    ),
    Limit(
        "Hardly any late events of a cause, with a tail",
        ALL,
        "a warning",
        "The tail.* rests on .+ events? after time",
        lambda design: design.rate < 0.1 or not design.signal,
    ),
    Limit(
        "Late events that contradict the model's risks, with a tail",
        ALL,
        "a warning",
        "The tail.* continues differences between subjects",
        lambda _: True,
    ),
    Limit(
        "No event at all in a subject's span, with `within=`",
        ALL,
        "a warning",
        "no training row had its event in their span",
        lambda _: True,
    ),
    Limit(
        "No neighbor who reaches `given`",
        (*DISTANCES, "Forest", "ForestKernel", 'adjust="boosted"'),
        "a warning",
        "no neighbor who reaches|with a null prediction",
        lambda _: True,
    ),
    Limit(
        "Any rows, in `without_rows`",
        (*DISTANCES, "ForestKernel", 'adjust="boosted"'),
        "refused",
        "cannot do without them",
        lambda _: True,
    ),
    Limit(
        "Rare labels, in `without_rows`",
        (*COX, "Forest", "BoostedCox", "Auto"),
        "a warning",
        "rare labels",
        lambda design: design.noise_levels,
    ),
    Limit(
        "Too few events of a cause, in `without_rows`",
        (*COX, "Forest", "BoostedCox", "Auto"),
        "refused",
        "had the cause|no curve can rest on groups",
        lambda design: design.causes > 1 and (design.rate < 0.1 or not design.signal),
    ),
    Limit(
        "Short follow-up, in `lower_bound`",
        ALL,
        "a warning",
        "too short to tell a bound",
        lambda _: True,
    ),
]
