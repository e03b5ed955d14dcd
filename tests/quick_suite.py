"""A pytest plugin that decides what `make test` leaves to `make test-all`: whatever is marked `slow`.

A sweep should keep some of its cases in the quick suite. Either of these marks gives all its other cases `slow`:

    @pytest.mark.quick_cases("ekf", "root-unscented")    the cases with these ids
    @pytest.mark.quick_sample(5)                         five cases, spread over the values of every parameter

`make test ARGS="--collect-only -k NAME"` lists those that are kept, and `ARGS=--durations=20` shows where time goes.
"""

from collections import Counter
from zlib import crc32

import pytest


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left out of the quick suite")
    config.addinivalue_line("markers", "quick_cases(*ids): all other cases of this test are slow")
    config.addinivalue_line("markers", "quick_sample(count): all but so many cases of this test are slow")


def named(cases, ids):
    by_id = {case.callspec.id: case for case in cases}
    if unknown := set(ids) - set(by_id):
        pytest.fail(f"{cases[0].originalname} has no cases {sorted(unknown)}, only {list(by_id)}", pytrace=False)
    return [by_id[each] for each in ids]


def sample(cases, count):
    """The first case, then always the one whose values have been used least.

    A checksum of the name breaks ties, so that different tests keep different filters, and every run the same ones.
    """

    def values(case):
        return [(name, id(value)) for name, value in case.callspec.params.items()]

    def rank(case):
        return sum(uses[value] for value in values(case)), crc32(case.name.encode())

    kept, uses = cases[:1], Counter()
    while len(kept) < min(count, len(cases)):
        uses.update(values(kept[-1]))
        kept.append(min((case for case in cases if case not in kept), key=rank))
    return kept


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    """This hook sees all the cases of one function, whichever of them were asked for."""
    cases = yield
    if not isinstance(cases, list) or not cases:
        return cases
    kept = cases
    if mark := cases[0].get_closest_marker("quick_cases"):
        kept = named(cases, mark.args)
    elif mark := cases[0].get_closest_marker("quick_sample"):
        kept = sample(cases, *mark.args)
    for case in set(cases) - set(kept):
        case.add_marker(pytest.mark.slow)
    return cases
