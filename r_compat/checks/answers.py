"""Where R's answers come from: R itself, or a recording of it."""

import gzip
import json
from collections import Counter
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import polars as pl

from r_compat.frames import doubles, to_r
from r_compat.session import call, package_version, robjects

Answers = dict[str, np.ndarray]


class AnswerSource(Protocol):
    def version(self, package: str) -> str:
        """Raises `RUnavailable` if the package cannot answer."""

    def ask(self, function: str, **arguments: Any) -> Answers: ...


class LiveR:
    def version(self, package: str) -> str:
        return package_version(package)

    def ask(self, function: str, **arguments: Any) -> Answers:
        names, *values = call("answers", function, _as_r(arguments))
        return {name: np.array(value) for name, value in zip(names, values, strict=True)}


def _as_r(value: Any) -> Any:
    if value is None or (isinstance(value, tuple) and not value):
        return robjects().NULL
    if isinstance(value, pl.DataFrame):
        return to_r(value)
    if isinstance(value, np.ndarray):
        return (
            call("make_matrix", doubles(value), len(value)) if value.ndim == 2 else doubles(value)
        )
    if isinstance(value, dict):
        return call("make_list", robjects().StrVector(list(value)), *map(_as_r, value.values()))
    if isinstance(value, list) or (isinstance(value, tuple) and isinstance(value[0], tuple)):
        return _as_r({str(at): each for at, each in enumerate(value)})
    if isinstance(value, tuple):
        return robjects().StrVector(value) if isinstance(value[0], str) else doubles(value)
    return value


class Recorder(LiveR):
    """Asks R, and keeps the answers with the packages' versions."""

    def __init__(self) -> None:
        self._versions = {"R": str(robjects().r("base::as.character(base::getRversion())")[0])}
        self.answers: dict[str, list[dict[str, list[float]]]] = {}

    def version(self, package: str) -> str:
        return self._versions.setdefault(package, super().version(package))

    def ask(self, function: str, **arguments: Any) -> Answers:
        answers = super().ask(function, **arguments)
        self.answers.setdefault(function, []).append({k: v.tolist() for k, v in answers.items()})
        return answers

    def write(self, path: Path) -> None:
        content = json.dumps({"versions": self._versions, "answers": self.answers})
        path.write_bytes(gzip.compress(content.encode(), mtime=0))


class Replay:
    """Gives a recording's answers, to the same questions in the same order."""

    def __init__(self, path: Path) -> None:
        self._recording = json.loads(gzip.decompress(path.read_bytes()))
        self._asked: Counter[str] = Counter()

    def version(self, package: str) -> str:
        return f"{self._recording['versions'][package]} (recorded)"

    def ask(self, function: str, **arguments: Any) -> Answers:
        answers = self._recording["answers"][function][self._asked[function]]
        self._asked[function] += 1
        return {name: np.array(values) for name, values in answers.items()}
