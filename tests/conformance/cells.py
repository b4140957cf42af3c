"""One method on one table: asking it questions, and collecting what is wrong with its answers."""

import re
import warnings
import zlib
from contextlib import contextmanager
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
        self._at_fit, self._in_question = {}, {}
        """The listed warnings, each with its text."""
        self.coverage = {}
        """For each kind of 95% interval, how often it holds the truth."""

    def fit(self, table, **options):
        return sn.fit(table, self.method, threads=1, **self.table.options | options)

    @cached_property
    def model(self):
        with self._listening(self._at_fit):
            return self.fit(self.table.training)

    @property
    def _told(self):
        return self._at_fit | self._in_question

    @property
    def stated_bias(self):
        """In the risks, with its sign, by what the warnings have said."""
        return sum(
            limit.bias * float(re.search(r"by up to (\S+) overall", text)[1])
            for limit, text in self._told.items()
            if limit.bias
        )

    @property
    def error_factor(self):
        return max((limit.error_factor for limit in self._told), default=1.0)

    def excuses(self, check):
        return any(check in limit.excuses for limit in self._told)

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

    def covers(self, kind, share):
        """One table shows only a gross fault. `pooled_coverage_faults` judges the mean of many."""
        self.require("coverage", share > 0.6, f"{share:.0%} hold the true {kind}")
        if not self.excuses("coverage"):
            self.coverage[kind] = share

    def alike(self, check, ours, expected, tolerance=1e-9):
        gap = np.abs(np.asarray(ours, float) - np.asarray(expected, float)).max()
        self.require(check, gap <= tolerance, f"off by {gap:.2g}")

    def ask(self, questions):
        """What is wrong, in words. A refusal or a warning that is not listed is wrong too."""
        found = []
        for question in questions:
            self._faults, self._in_question = [], {}
            with self._listening(self._in_question):
                try:
                    question(self)
                except sn.InputError as error:
                    self._expect("refused", error)
                except Exception as error:
                    self.require("no crash", False, repr(error))
            faults = (each for each in dict.fromkeys(self._faults) if not self.excuses(each[0]))
            found += [": ".join([question.__name__, *fault]) for fault in faults]
        return found

    @contextmanager
    def _listening(self, told):
        """A warning counts at once, since the checks that follow may allow for it."""

        def note(message, *_):
            told.update(dict.fromkeys(self._expect("a warning", message), str(message)))

        with warnings.catch_warnings():
            warnings.simplefilter("always")
            warnings.showwarning = note
            yield

    def _expect(self, answer, message):
        listed = [
            limit
            for limit in self.limits
            if limit.answer == answer and re.search(limit.message, str(message))
        ]
        self.met.update(listed)
        self.require(f"{answer}, not listed", bool(listed), str(message)[:160])
        return listed
