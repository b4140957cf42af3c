"""The settings of a fit that are not the method's own."""

from dataclasses import dataclass, field, replace

from survneighbors.errors import fraction, one_of, positive_number, whole_number
from survneighbors.runtime.parallel import Workers
from survneighbors.scores.ipcw import CENSORING_MODELS
from survneighbors.table.sample import Outline, Sample
from survneighbors.tails.tail import TAILS

CRITERIA = ("ibs", "concordance")
SETTINGS = ("seed", "criterion", "censoring", "censoring_floor", "horizon", "folds", "tail")
"""The arguments of `fit` that a plan holds as they are, and that a saved model keeps."""


@dataclass(frozen=True, eq=False)
class Plan:
    seed: int = 0
    workers: Workers = field(default_factory=Workers)
    criterion: str = "ibs"
    censoring: str = "marginal"
    censoring_floor: float = 1e-6
    horizon: float | None = None
    folds: int = 5
    tail: str = "flat"
    validation: Sample | None = None
    cause: int | None = None
    """The cause by whose score candidates are chosen; by default all."""
    risk_by_events: bool = True
    """False for a model from before format 3, whose `risk` counts every event time once."""
    resampled: bool = False
    """Whether the training rows are a random part of the table, whose accidents stop nothing."""

    def __post_init__(self) -> None:
        one_of("criterion", self.criterion, CRITERIA)
        one_of("censoring", self.censoring, CENSORING_MODELS)
        one_of("tail", self.tail, TAILS)
        checked = {
            "seed": whole_number("seed", self.seed, 0),
            "folds": whole_number("folds", self.folds, 2),
            "censoring_floor": fraction("censoring_floor", self.censoring_floor),
            "horizon": None if self.horizon is None else positive_number("horizon", self.horizon),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def floor(self) -> float | None:
        """θ_LB under conditional censoring, and else None."""
        return self.censoring_floor if self.censoring == "conditional" else None

    def scored_causes(self, sample: Outline) -> list[int]:
        return list(range(sample.causes)) if self.cause is None else [self.cause]

    def horizon_for(self, sample: Outline) -> float:
        return sample.default_horizon if self.horizon is None else self.horizon

    def shortened_horizon(self, follow_up: float) -> str:
        return (
            f"The scored rows' follow-up ends at {follow_up:g}, so IBS is taken up to that time "
            f"and not to {self.horizon:g}. Pass a horizon= within their follow-up."
        )

    def within_task(self) -> "Plan":
        return replace(self, workers=self.workers.within_task())
