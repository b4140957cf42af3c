"""A new process that imports, fits gbsg2 and predicts: the first ever, and after `compile`."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.measuring import seconds, show

SCRIPT = """
import survneighbors as sn
data = sn.datasets.gbsg2()
sn.fit(data, sn.{}, time="time", event="cens").curves(data, [365, 1825])
"""


def python(cache, *arguments):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    return partial(subprocess.run, [sys.executable, *arguments], env=environment, check=True)


def startup(name, script, filled):
    with tempfile.TemporaryDirectory() as empty:
        first, later = (seconds(python(cache, "-c", script), 1) for cache in (empty, filled))
    return {"work": name, "first ever": first, "after compile": later}


if __name__ == "__main__":
    scripts = {"import": "import survneighbors"}
    scripts |= {method: SCRIPT.format(method) for method in ("KNN()", "Forest()", "Auto()")}
    with tempfile.TemporaryDirectory() as filled:
        compiling = seconds(python(filled, "-m", "survneighbors", "compile"), 1)
        lines = [startup(*each, filled) for each in scripts.items()]
    show(f"Start-up (s); compile takes {compiling:.0f}", lines, digits=2)
