"""Survival curves for individual subjects, from the subjects who resemble them.

The public API is what `__all__` lists, and `survneighbors.sklearn`. Other modules may change.
"""

from survneighbors import bounds, datasets, plot, simulate
from survneighbors import namespace as _namespace  # noqa: F401 (registers df.surv)
from survneighbors.errors import InputError, SurvivalWarning
from survneighbors.groups.comparison import compare_groups
from survneighbors.groups.curves import aalen_johansen, kaplan_meier
from survneighbors.groups.summary import survival_summary
from survneighbors.groups.tests import logrank
from survneighbors.methods.auto import Auto
from survneighbors.methods.base import Method
from survneighbors.methods.boosted_cox import BoostedCox
from survneighbors.methods.cdf_reg import CDFReg
from survneighbors.methods.cox import Cox
from survneighbors.methods.forest import Forest, ForestKernel
from survneighbors.methods.kernel import Kernel, Radius
from survneighbors.methods.knn import KNN
from survneighbors.model.contrast import contrast
from survneighbors.model.fit import fit
from survneighbors.model.model import Model, load
from survneighbors.neighborhoods.kernels import Gaussian
from survneighbors.reading.tables import read_table
from survneighbors.scores.expressions import (
    auc,
    brier_score,
    concordance,
    uno_concordance,
)
from survneighbors.scores.net_benefit import net_benefit
from survneighbors.scores.validation import validate
from survneighbors.study.comparison import compare
from survneighbors.table.dates import follow_up
from survneighbors.table.in_kind import with_columns
from survneighbors.table.splitting import split
from survneighbors.table.visits import start_stop
from survneighbors.version import __version__

__all__ = [
    "KNN",
    "Auto",
    "BoostedCox",
    "CDFReg",
    "Cox",
    "Forest",
    "ForestKernel",
    "Gaussian",
    "InputError",
    "Kernel",
    "Method",
    "Model",
    "Radius",
    "SurvivalWarning",
    "__version__",
    "aalen_johansen",
    "auc",
    "bounds",
    "brier_score",
    "compare",
    "compare_groups",
    "concordance",
    "contrast",
    "datasets",
    "fit",
    "follow_up",
    "kaplan_meier",
    "load",
    "logrank",
    "net_benefit",
    "plot",
    "read_table",
    "simulate",
    "split",
    "start_stop",
    "survival_summary",
    "uno_concordance",
    "validate",
    "with_columns",
]
