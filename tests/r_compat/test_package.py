"""The R package: R's own check, which runs its tests, and the script in the manual."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import survneighbors as sn
from tests.test_docs import printed_by

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "r_compat" / "package"


def test_the_manuals_check_against_r_runs(needs_r, tmp_path):
    needs_r("riskRegression")
    assert "pass" in printed_by(ROOT / "docs" / "r.md", tmp_path)


def test_it_passes_r_cmd_check_and_the_manuals_script_runs(needs_r, tmp_path):
    needs_r("riskRegression")
    # reticulate is not to be loaded into the R that rpy2 embeds.
    lacking = subprocess.run(
        ["Rscript", "-e", "library(reticulate)"], capture_output=True
    ).returncode
    if lacking and not os.getenv("REQUIRE_R"):
        pytest.skip("reticulate is not installed")
    libraries = os.pathsep.join([str(tmp_path / "survneighbors.Rcheck"), os.getenv("R_LIBS", "")])
    # The check must not look for packages on the network.
    (profile := tmp_path / "profile.R").write_text("options(repos = character())\n")
    settings = {
        "RETICULATE_PYTHON": sys.executable,
        "R_LIBS": libraries,
        "R_PROFILE_USER": str(profile),
    }

    def run(*command):
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run("R", "CMD", "build", PACKAGE)
    log = run("R", "CMD", "check", "--no-manual", f"survneighbors_{sn.__version__}.tar.gz")
    assert "Status: OK" in log, log
    [script] = re.findall(r"```r\n(.*?)```", (ROOT / "docs" / "r.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "script.R").write_text(script)
    scores = dict(
        re.findall(
            r"^\d: +(Null model|ours|cox) +1825 +([\d.]+) ",
            run("Rscript", "script.R"),
            re.MULTILINE,
        )
    )
    assert float(scores["ours"]) < float(scores["Null model"])
