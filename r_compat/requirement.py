"""Which rpy2 fits the R on this machine. Run as a script, it prints that requirement for pip."""

import os
import re
import shutil
import subprocess

_FIRST_R_FOR_NEW_RPY2 = (4, 5)
"""rpy2 3.6 installs beside an older R, but then fails at import for want of `R_getVar`."""
_FIRST_R_WITH_FEWER_SYMBOLS = (4, 6)
"""It hides C functions that rpy2 called until 3.6.7."""


def r_version() -> tuple[int, int] | None:
    home = os.environ.get("R_HOME")
    program = shutil.which("R", path=os.path.join(home, "bin") if home else None)
    if program is None:
        return None
    banner = subprocess.run([program, "--version"], capture_output=True, text=True, check=False)
    found = re.search(r"version (\d+)\.(\d+)", banner.stdout + banner.stderr)
    return (int(found[1]), int(found[2])) if found else _FIRST_R_FOR_NEW_RPY2


def rpy2_requirement(version: tuple[int, int]) -> str:
    if version >= _FIRST_R_WITH_FEWER_SYMBOLS:
        return "rpy2>=3.6.7"
    return "rpy2>=3.6" if version >= _FIRST_R_FOR_NEW_RPY2 else "rpy2==3.5.17"


if __name__ == "__main__":
    if found_version := r_version():
        print(rpy2_requirement(found_version))
