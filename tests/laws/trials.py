"""The decorator `law`, which tries a law on one seeded problem after another, and counts what happened."""

import os
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from unittest import mock
from zlib import crc32

import numpy as np
import pytest
from actions import actions_in
from random_problems import Problem

import nlkf

LAWS = {}


def environment(**variables):
    return mock.patch.dict(os.environ, variables)


@contextmanager
def listening():
    """Gives a list that holds the text of each `FilterWarning` once the block has ended."""
    said = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", nlkf.FilterWarning)
        yield said
    said += [str(each.message) for each in caught if issubclass(each.category, nlkf.FilterWarning)]


class Trial:
    """One law at one seed. Every law has random numbers of its own, so no two trials share a problem."""

    def __init__(self, name, seed):
        self.seed, self.rng = seed, np.random.default_rng([crc32(name.encode()), seed])
        self.counts, self.problem = Counter(), None

    def draw(self, **needs):
        problem = self.problem = Problem(self.rng, self.seed, **needs)
        problem.draw_record(self.rng)
        self.count("problems")
        return problem

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def count(self, name, times=1):
        self.counts[name] += int(times)

    def unless_told(self, call, refusal=None):
        """What the call gives; or None if it warns, or raises a `ValueError` whose message has the word `refusal`."""
        with listening() as said:
            try:
                value = call()
            except ValueError as error:
                if refusal is None or refusal not in str(error):
                    raise
                said.append(str(error))
        self.count("runs excused by a warning" if said else "runs that had to be right")
        return None if said else value


@dataclass
class Law:
    name: str
    check: object
    seeds: dict  # how many in each tier
    must_act: tuple
    excused: float
    overall: object

    def attempt(self, seed):
        """The counts, and a report if the law is broken. Models are interpreted, unless the law says otherwise."""
        trial = Trial(self.name, seed)
        with environment(NLKF_BACKEND="tape"), warnings.catch_warnings():
            warnings.simplefilter("ignore", nlkf.FilterWarning)
            try:
                try:
                    self.check(trial)
                finally:
                    trial.counts.update(actions_in(trial.problem) if trial.problem else [])
            except Exception as error:
                what = str(error).splitlines()[0] if isinstance(error, AssertionError) else traceback.format_exc(-2)
                again = f"python tests/laws/survey.py {self.name} --seed {seed}"
                return trial.counts, f"seed {seed}: {what}\n    {trial.problem}\n    {again}"
        return trial.counts, None

    def shortfalls(self, counts):
        """What is wrong with the trials taken together."""
        found = [f"never did this happen: {action}" for action in self.must_act if not counts[action]]
        excused, checked = counts["runs excused by a warning"], counts["runs that had to be right"]
        if excused > self.excused * (excused + checked):
            found.append(f"{excused} of {excused + checked} runs warned, which leaves too few to show the law")
        return found + (self.overall(counts) if self.overall else [])


def law(*, quick, slow, survey, must_act=(), excused=0.5, overall=None):
    """Make a test of a function of a `Trial`.

    The three numbers are the seeds of `make test`, the further ones of `make test-all`, and those of survey.py. In
    each tier all of `must_act` have to happen, at most the share `excused` of the runs may pass by warning, and
    `overall(counts)` must find nothing to list.
    """

    def make_test(check):
        seeds = {"quick": range(quick), "slow": range(quick, quick + slow), "survey": range(survey)}
        this = Law(check.__name__.removeprefix("test_"), check, seeds, must_act, excused, overall)
        LAWS[this.name] = this

        @pytest.mark.quick_cases("quick")
        @pytest.mark.parametrize("tier", ["quick", "slow"])
        def test(tier):
            counts, reports = zip(*map(this.attempt, seeds[tier]))
            if faults := [*filter(None, reports), *this.shortfalls(sum(counts, Counter()))]:
                pytest.fail("\n".join(faults), pytrace=False)

        test.__name__, test.__doc__, test.__module__ = check.__name__, check.__doc__, check.__module__
        return test

    return make_test
