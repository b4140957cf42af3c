"""The fitted model: its parts put together, and how it prints."""

import html
import os
import textwrap

import numpy as np

from survneighbors.errors import counted, listing
from survneighbors.model.expressions import Expressions
from survneighbors.model.internals import Internals
from survneighbors.model.scores import Scores
from survneighbors.model.storage import read_model, write_model
from survneighbors.neighborhoods.search import DistanceFunction


class Model(Expressions, Internals, Scores):
    """A fitted model, from `fit` or `load`.

    Its expressions work wherever polars takes one, and find the features by name. Its tables
    take `data`; without it they describe the training rows, each left out of its own prediction.
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, replacing any at `path` only once it is complete.

        The file contains the training rows: treat it as you treat the data.
        """
        write_model(path, self._training, self._fitted, self._plan)

    def _facts(self) -> dict[str, str]:
        sample, columns = self._sample, self.columns
        rows = counted(len(sample), "row")
        if sample.subjects < len(sample):
            rows += f" of {counted(sample.subjects, 'subject')}"
        rows += f", {counted(int(sample.event.sum()), 'event')}"
        weightless = len(self._training.frame) - len(sample) - self._training.dropped
        for count, why in ((self._training.dropped, "a missing value"), (weightless, "weight 0")):
            rows += f"; {count:,} more left out for {why}" if count else ""
        if imputed := int(np.isnan(self._training.sample.values).sum()):
            rows += f"; {counted(imputed, 'value')} imputed"
        outcome = [f"{role}={name!r}" for role, name in columns.roles().items()]
        outcome += [f"event_value={listing(columns.event_value)}"] if columns.event_value else []
        facts = {
            "method": repr(self.method),
            "chosen": self._fitted.account,
            "fitted on": rows,
            "columns": ", ".join(outcome)
            + (" (times in days)" if self._training.durations else ""),
            "features": listing(columns.features, 30),
        }
        return {name: text for name, text in facts.items() if text}

    def __repr__(self) -> str:
        lines = (
            textwrap.fill(text, 100, initial_indent=f"  {name:<11}", subsequent_indent=" " * 13)
            for name, text in self._facts().items()
        )
        return "\n".join(["survneighbors model", *lines])

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left; vertical-align: top"'
        rows = "".join(
            f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(text)}</td></tr>"
            for name, text in self._facts().items()
        )
        return f"<table><caption>survneighbors model</caption>{rows}</table>"


def load(
    path: str | os.PathLike[str],
    *,
    metric: DistanceFunction | None = None,
    threads: int | None = None,
) -> Model:
    """Open a model that `Model.save` wrote, in this release or an earlier one.

    Args:
        path: The file. Nothing in it is run, and a damaged one is refused.
        metric: The distance function, for a model that was fitted with one.
        threads: The threads that predictions use; by default all cores.
    """
    return Model(*read_model(path, metric, threads))
