"""Slow definitions, written straight from the formulas. They share no code with the package."""

from itertools import combinations, pairwise

import numpy as np


def arrays(table, *, histories):
    entry = table["start"].to_numpy() if histories else np.full(len(table), -1.0)
    return entry, table["time"].to_numpy(), table["event"].to_numpy().astype(bool)


def kaplan_meier(entry, time, event, weight, t, since=-1):
    survival, hazard = 1.0, 0.0
    for s in np.unique(time[event & (weight > 0) & (time <= t) & (time > since)]):
        share = weight[event & (time == s)].sum() / weight[(entry < s) & (time >= s)].sum()
        survival, hazard = survival * (1 - share), hazard + share
    return survival, hazard


def jackknife_error(entry, time, event, weight, subject, t):
    """The derivative of S by each subject's weight, taken exactly by a complex step."""
    slopes = []
    for each in np.unique(subject):
        bumped, survival = weight * (1 + 1e-30j * (subject == each)), 1.0
        for s in np.unique(time[event & (weight > 0) & (time <= t)]):
            survival *= (
                1 - bumped[event & (time == s)].sum() / bumped[(entry < s) & (time >= s)].sum()
            )
        slopes.append(np.imag(survival) / 1e-30)
    return np.sqrt(np.sum(np.square(slopes)))


def distances(queries, training, metric):
    if metric == "cosine":
        lengths = np.outer(np.linalg.norm(queries, axis=1), np.linalg.norm(training, axis=1))
        return 1 - queries @ training.T / lengths
    order = {"euclidean": 2, "manhattan": 1, "chebyshev": np.inf}[metric]
    return np.linalg.norm(queries[:, None] - training, order, axis=2)


def kernel(name, u):
    shapes = {"box": 1 + 0 * u, "triangle": 1 - u, "epanechnikov": 1 - u**2}
    return (u <= 1) * (shapes[name] if name in shapes else np.exp(-(u**2) / (2 * name.sigma**2)))


def log_rank(entry, time, event, count, weight, left):
    score = variance = 0.0
    for s in np.unique(time[event & (count > 0)]):
        at_risk, dies, mass = (entry < s) & (time >= s), event & (time == s), count * weight
        n, d, r, m = mass[at_risk].sum(), mass[dies].sum(), count[at_risk].sum(), count[dies].sum()
        n_left = mass[at_risk & left].sum()
        score += mass[dies & left].sum() - d * n_left / n
        variance += d * (r - m) / (r - 1) * n_left * (n - n_left) / n**2 if r > 1 else 0
    return score**2 / variance if variance > 1e-12 else 0.0


def concordance(entry, time, event, weight, risk, ties):
    score = total = 0.0
    for pair in combinations(range(len(time)), 2):
        i, j = sorted(pair, key=lambda row: (time[row], not event[row]))
        both = time[i] == time[j] and event[j]
        if not event[i] or entry[j] >= time[i] or (both and ties == "harrell"):
            continue
        value = 1 if risk[i] > risk[j] else 0.5 if risk[i] == risk[j] else 0
        if both:
            value = 1 if risk[i] == risk[j] else 0.5
        elif time[i] == time[j] and ties == "chen":
            value = max(value, 0.5)
        score, total = score + weight[i] * weight[j] * value, total + weight[i] * weight[j]
    return score / total if total else None


def staying(entry, time, order, weight, kind, times):
    """Π (1 − share that ends in the way `kind`) over `times`. Events leave first."""
    product = 1.0
    for s in times:
        at_risk = weight[(entry < s) & ((time > s) | ((time == s) & (order >= kind)))].sum()
        product *= 1 - weight[(time == s) & (order == kind)].sum() / at_risk if at_risk else 1
    return product


def endings(table):
    """0 for an event, 1 for a censoring, 2 for a row that the subject's next replaces."""
    last = ~table["id"].is_last_distinct().to_numpy()
    return np.where(table["event"].to_numpy(), 0, np.where(last, 2, 1))


def brier_terms(train, test, survival, t, *, histories, by_row):
    """The weighted squared errors at t, and the weight of the subjects that have entered."""
    entry, time, _ = arrays(train, histories=histories)
    grid = np.unique([*time, *entry[entry >= 0]])
    rows = entry, time, endings(train), train["w"].to_numpy()
    # A risk set that runs empty before the last time says nothing about later entrants.
    informative = np.array([staying(*rows, 1, [s]) > 0 or s == grid[-1] for s in grid])
    errors = entered = 0.0
    starts, ends, _ = arrays(test, histories=histories)
    for row, (e, y, ending, w) in enumerate(
        zip(starts, ends, endings(test), test["w"], strict=True)
    ):
        if e > t:
            continue
        entered += w * test["id"].is_first_distinct()[row]
        since = e if by_row else starts[test["id"].to_numpy() == test["id"][row]].min()
        followed = grid[informative & (grid > since)]
        if t < (min(grid[grid > y], default=np.inf) if ending == 2 else y):
            errors += (
                w * (1 - survival(row, e, t)) ** 2 / staying(*rows, 1, followed[followed <= t])
            )
        elif ending == 0:
            current = staying(*rows, 2, [s for s, after in pairwise(grid) if s >= y and after <= t])
            errors += (
                w * survival(row, e, t) ** 2 * current / staying(*rows, 1, followed[followed < y])
            )
    return errors, entered


def incidence(entry, time, cause, weight, t, which):
    """Aalen-Johansen. `cause` is 0 for no event. The weights may be complex."""
    survival, total = 1.0, 0.0
    for s in np.unique(time[(cause > 0) & (weight.real > 0) & (time <= t)]):
        at_risk = weight[(entry < s) & (time >= s)].sum()
        total += survival * weight[(time == s) & (cause == which)].sum() / at_risk
        survival *= 1 - weight[(time == s) & (cause > 0)].sum() / at_risk
    return total


def jackknife(estimate, weight, cluster):
    slopes = [np.imag(estimate(weight * (1 + 1e-30j * (cluster == c)))) for c in np.unique(cluster)]
    return np.linalg.norm(np.array(slopes) / 1e-30)


def efron(entry, time, event, weight, log_risk):
    """The log partial likelihood."""
    mass, total = weight * np.exp(log_risk), weight[event] @ log_risk[event]
    for s in np.unique(time[event]):
        dies, at_risk = event & (time == s), mass[(entry < s) & (time >= s)].sum()
        for share in np.arange(dies.sum()) / dies.sum():
            total -= weight[dies].mean() * np.log(at_risk - share * mass[dies].sum())
    return total


def adjusted(entry, time, cause, weight, risks, t):
    """Survival, then each cause's incidence. `risks` is (causes, rows), relative to the subject."""
    survival, incidences = 1.0, 0
    for s in np.unique(time[(cause > 0) & (weight.real > 0) & (time <= t)]):
        events = [weight[(time == s) & (cause == j + 1)].sum() for j in range(len(risks))]
        tied = (time == s) & (cause > 0)
        # Efron's rule: the tied events leave in turn.
        at_risk = [
            (entry < s) * (time >= s) - tied * turn / tied.sum() for turn in range(tied.sum())
        ]
        hazards = np.array(events) * np.mean([1 / (risks @ (weight * each)) for each in at_risk], 0)
        incidences = incidences + survival * -np.expm1(-hazards.sum()) * hazards / hazards.sum()
        survival *= np.exp(-hazards.sum())
    return np.array([survival, *np.broadcast_to(incidences, len(risks))])
