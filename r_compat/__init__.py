"""Check survneighbors against R, and carry tables, curves and forests across.

It needs R and rpy2 (the extra `r`); `survneighbors` itself never does.
"""

from r_compat.checks.groups import crosscheck_groups
from r_compat.checks.model import crosscheck
from r_compat.forests import forest_kernel
from r_compat.frames import from_r, to_r
from r_compat.session import RUnavailable
from r_compat.survfit import from_survfit, to_survfit

__all__ = [
    "RUnavailable",
    "crosscheck",
    "crosscheck_groups",
    "forest_kernel",
    "from_r",
    "from_survfit",
    "to_r",
    "to_survfit",
]
