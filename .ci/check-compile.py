"""`survneighbors compile` must reach every compiled function."""

import sys

from numba.extending import is_jitted

from survneighbors.cli.main import main

status = main(["compile"])
missed = {
    f"{function.__module__}.{function.__name__}"
    for name, module in list(sys.modules.items())
    if name.startswith("survneighbors")
    for function in filter(is_jitted, vars(module).values())
    if not function.signatures
}
sys.exit(f"It leaves out {', '.join(sorted(missed))}." if missed else status)
