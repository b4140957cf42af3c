"""A new process that imports, fits gbsg2 and predicts: the first ever, and a later one."""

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


def startup(name, script):
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        run = partial(subprocess.run, [sys.executable, "-c", script], env=environment, check=True)
        return {"work": name, "first ever": seconds(run, 1), "later": seconds(run)}


if __name__ == "__main__":
    scripts = {"import": "import survneighbors"}
    scripts |= {method: SCRIPT.format(method) for method in ("KNN()", "Forest()", "Auto()")}
    show("Start-up (s)", [startup(*each) for each in scripts.items()], digits=2)
