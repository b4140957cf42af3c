"""One method on one table: asking it questions, and collecting what is wrong with its answers."""

import re
import warnings
import zlib
from functools import cached_property

import numpy as np

import survneighbors as sn
from tests.conformance.lists import LIMITS, METHODS, design_of
from tests.conformance.simulation import CAUSES, Simulated


class Cell:
    def __init__(self, method, kinds, pilots=None):
        """The cells of one table may share `pilots`, which are a third of their work."""
        self.pilots = {} if pilots is None else pilots
        self.name, self.method, self.design = method, METHODS[method], design_of(kinds)
        self.table = Simulated(self.design, zlib.crc32(repr(kinds).encode()))
        self.causes = CAUSES[: self.design.causes] if self.design.causes > 1 else [None]
        self.limits = [
            limit for limit in LIMITS if method in limit.methods and limit.applies(self.design)
        ]
        self.met, self._faults = set(), []

    def fit(self, table, **options):
        return sn.fit(table, self.method, threads=1, **self.table.options | options)

    @cached_property
    def model(self):
        return self.fit(self.table.training)

    @property
    def given(self):
        """What a user passes where the first risk set dies out."""
        return self.table.start if self.design.early_death else None

    def predicted(self, model, subjects, times, given=None):
        """Each cause's chance by each time, as (causes, subjects, times)."""
        given = self.given if given is None else given
        if self.design.causes == 1:
            return 1 - model.predict(subjects, times, given)[:, 1:].to_numpy()[None]
        causes = model.columns.causes
        found = model.incidences(subjects, times, given=given)["incidence"].to_numpy()
        return found.reshape(len(subjects), len(causes), len(times)).transpose(1, 0, 2)

    @cached_property
    def risks(self):
        return self.predicted(self.model, self.table.new, self.table.times)

    def require(self, check, holds, detail=""):
        if not np.all(holds):
            self._faults.append((check, detail))

    def alike(self, check, ours, expected, tolerance=1e-9):
        gap = np.abs(np.asarray(ours, float) - np.asarray(expected, float)).max()
        self.require(check, gap <= tolerance, f"off by {gap:.2g}")

    def ask(self, questions):
        """What is wrong, in words. A refusal or a warning that is not listed is wrong too."""
        found = []
        for question in questions:
            with warnings.catch_warnings(record=True) as given:
                warnings.simplefilter("always")
                try:
                    question(self)
                except sn.InputError as error:
                    self._expect("refused", error)
                except Exception as error:
                    self.require("no crash", False, repr(error))
            for warning in given:
                self._expect("a warning", warning.message)
            found += [(question.__name__, *fault) for fault in dict.fromkeys(self._faults)]
            self._faults = []
        excused = {check for limit in self.met for check in limit.excuses}
        return [": ".join(fault) for fault in found if fault[1] not in excused]

    def _expect(self, answer, message):
        listed = [
            limit
            for limit in self.limits
            if limit.answer == answer and re.search(limit.message, str(message))
        ]
        self.met.update(listed)
        self.require(f"{answer}, not listed", bool(listed), str(message)[:160])
