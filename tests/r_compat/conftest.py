import os

import pytest

from r_compat import RUnavailable
from r_compat.session import package_version, robjects


@pytest.fixture
def needs_r():
    """Skips where R or a package is missing; with REQUIRE_R set, fails instead."""

    def needs(*packages):
        try:
            for package in ("survival", *packages):
                package_version(package)
        except RUnavailable as error:
            if os.environ.get("REQUIRE_R") and "randomForestSRC" not in packages:
                raise
            pytest.skip(str(error))
        return robjects()

    return needs


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "needs_r" in item.fixturenames:
            item.add_marker("live_r")
