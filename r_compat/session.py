"""The embedded R: starting it, and calling this package's R functions with data as arguments."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from importlib import import_module
from importlib.resources import files
from typing import Any

from r_compat.requirement import r_version, rpy2_requirement


class RUnavailable(RuntimeError):
    """R, rpy2 or an R package is missing or out of reach. The message has the remedy."""


def _once_for_one_thread(start: Callable[[], Any]) -> Callable[[], Any]:
    started, starting = cache(start), threading.Lock()

    @wraps(start)
    def checked() -> Any:
        with starting:
            module = started()
        # rpy2 gives its converters only to the thread that imported it.
        if module.conversion.get_conversion() is module.conversion.missingconverter:
            raise RUnavailable(
                "R was started by another thread, and serves only that one. "
                "Call r_compat from that thread, or use a process for each piece of work."
            )
        return module

    return checked


@_once_for_one_thread
def robjects() -> Any:
    """The module `rpy2.robjects`, whose import starts R."""
    version = r_version()
    if version is None:
        raise RUnavailable(
            "R was not found. Install it (Debian: apt-get install r-base-dev; macOS: "
            "brew install r) or set R_HOME, then run: make r"
        )
    mend = f'Run: pip install "{rpy2_requirement(version)}"'
    try:
        with _keeping_library_path():
            return import_module("rpy2.robjects")
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and (error.name or "").startswith("rpy2"):
            raise RUnavailable(f"rpy2 is not installed. {mend}") from None
        raise RUnavailable(f"This rpy2 does not fit R {version[0]}.{version[1]}. {mend}") from error


@contextmanager
def _keeping_library_path() -> Iterator[None]:
    """rpy2 puts the system's libraries first in the environment. That affects only processes
    started later, such as an executor's, which could then load another Python's library."""
    before = os.environ.get("LD_LIBRARY_PATH")
    try:
        yield
    finally:
        if before is None:
            os.environ.pop("LD_LIBRARY_PATH", None)
        else:
            os.environ["LD_LIBRARY_PATH"] = before


@cache
def _functions() -> Any:
    r = robjects().baseenv
    # As in a package, names are found among the imports and then in base. The chain ends there,
    # so nothing that the user defines or attaches can mask them.
    environment = r["new.env"](parent=r["new.env"](parent=r))
    for script in sorted((files("r_compat") / "R").iterdir(), key=lambda path: path.name):
        r["eval"](r["parse"](text=script.read_text(encoding="utf-8")), envir=environment)
    for package in ("methods", "utils", "stats"):
        environment["import_package"](package)
    return environment


def call(function: str, *arguments: Any, **named: Any) -> Any:
    """Call a function of the folder `R`, whatever converters the user has switched on."""
    with robjects().conversion.localconverter(robjects().default_converter):
        return _functions()[function](*arguments, **named)


@cache
def package_version(package: str) -> str:
    """Attach the package, and return its version."""
    version = call("attach_package", package)[0]
    if not version:
        raise RUnavailable(
            f"The R package {package} is not installed. "
            f"Run: Rscript -e 'install.packages(\"{package}\")'"
        )
    return str(version)
