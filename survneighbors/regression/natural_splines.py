"""Natural cubic splines, which are straight beyond their outer knots."""

import numpy as np

from survneighbors.runtime.arrays import Floats


def natural_spline(x: Floats, knots: Floats) -> Floats:
    """Harrell's restricted basis, as (rows, knots − 1): x, and a curved part for each other knot.

    The last two knots have none, since they straighten the others.
    """
    (*_, before, last), span = knots, knots[-1] - knots[0]
    *own, at_before, at_last = (np.maximum((x - knot) / span, 0) ** 3 * span for knot in knots)
    bends = (
        cubed - (at_before * (last - knot) - at_last * (before - knot)) / (last - before)
        for cubed, knot in zip(own, knots, strict=False)
    )
    return np.column_stack([x, *bends])
