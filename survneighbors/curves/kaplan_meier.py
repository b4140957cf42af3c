"""The Kaplan-Meier, Nelson-Aalen and Aalen-Johansen estimators, from weighted risk sets."""

import numpy as np

from survneighbors.curves.risk_sets import RiskSets
from survneighbors.curves.steps import Steps
from survneighbors.runtime.jit import jit


def kaplan_meier(sets: RiskSets) -> Steps:
    """S(t) = Π (1 − d(s) / n(s)) and H(t) = Σ d(s) / n(s), over the event times s ≤ t.

    The incidence of cause j is F_j(t) = Σ S(s−) d_j(s) / n(s). Where rows have relative
    risks, these weight n(s), and S = exp(−H).
    """
    steps = Steps.blank(len(sets.offsets) - 1, len(sets.time))
    _product_limit(sets, steps)
    steps = steps.trimmed()
    if len(sets.n_adjusted):
        steps = steps._replace(survival=np.exp(-steps.hazard))
    if len(sets.cause_events) == 1:
        return steps
    hazards = sets.hazards()[1]
    return steps.with_causes(hazards, hazards)


@jit
def _product_limit(sets: RiskSets, steps: Steps) -> None:
    jump = 0
    for cohort in range(len(steps.first)):
        steps.first[cohort] = jump
        survival, hazard = 1.0, 0.0
        for slot in range(sets.offsets[cohort], sets.offsets[cohort + 1]):
            events = sets.n_event[slot]
            at_risk = sets.n_beyond[slot] + (sets.n_censor[slot] + events)
            share = events / at_risk if at_risk > 0 else 0.0
            if len(sets.n_adjusted) and events > 0:
                share = 0.0
                for cause in range(len(sets.n_adjusted)):
                    share += sets.cause_events[cause, slot] / sets.n_adjusted[cause, slot]
            survival *= 1 - share
            hazard += share
            steps.time[jump] = steps.last_seen[cohort] = sets.time[slot]
            steps.survival[jump], steps.hazard[jump] = survival, hazard
            # Always writing, and keeping only events, spares a branch that cannot be predicted.
            jump += events > 0
        steps.end[cohort] = jump
