"""R's deferred strings: numbers that a file holds in place of `as.character` of them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

_NA_BITS = 1954
"""The low word of the NaN that R takes for NA."""
_DIGITS = 15


def deferred_strings(parser: Any, state: Any) -> tuple[Any, list[Any]]:
    """In the place of rdata's own constructor, which spells NA as "nan" and 100000L as 1e+05."""
    numbers, penalty = ((each.referenced_object or each).value for each in state.value)
    values = np.ma.getdata(numbers)
    if values.dtype.kind == "f":
        absent = np.isnan(values) & (values.astype(np.float64).view(np.uint64) % 2**32 == _NA_BITS)
        labels = [_spelled(value, int(penalty[0])) for value in values.tolist()]
    else:
        absent, labels = np.ma.getmaskarray(numbers), list(map(str, values.tolist()))
    kinds, plain = parser.RObjectType, {"object": False, "attributes": False, "tag": False, "gp": 0}
    info = replace(state.info, type=kinds.CHAR, **plain)
    strings = [
        parser.RObject(info, None if gap else label.encode(), None)
        for label, gap in zip(labels, absent, strict=True)
    ]
    return replace(info, type=kinds.STR), strings


def _spelled(number: float, penalty: int) -> str:
    """With the fewest of 15 digits, and an exponent if that saves more than R's `scipen`."""
    if not math.isfinite(number):
        return "NaN" if math.isnan(number) else "Inf" if number > 0 else "-Inf"
    mantissa, exponent = f"{number + 0.0:.{_DIGITS - 1}e}".split("e")
    mantissa = mantissa.rstrip("0")
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    fixed, scientific = f"{number + 0.0:.{max(decimals, 0)}f}", f"{mantissa.rstrip('.')}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific
