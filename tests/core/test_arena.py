"""The table of fields, the groups that the layout asserts, and the gaps that a checked build poisons."""

import os
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import pytest
from zoo import TURN, TURN_PRIOR

import nlkf
from nlkf._core import fields
from nlkf._core.spec import RunConfig

OVERRUN = """
import sys
import nlkf

model = nlkf.Model(nlkf.Discrete(lambda x: [x[0] * x[1], x[1]], Q=1.0), nlkf.Sensor(lambda x: x[0], R=1.0))
flt = nlkf.ExtendedKalmanFilter(model, [1.0, 2.0], 1.0)
routine = flt._batch({"z": [1.0]}).plan.spec.dynamics.taylor
routine.template = routine.template[: int(sys.argv[1])].copy()
flt.filter([1.0, 2.0])
"""


def plan_of(**options):
    return nlkf.ExtendedKalmanFilter(TURN, *TURN_PRIOR, **options)._batch({"z": [[100.0, 0.2]]}).plan


@pytest.mark.parametrize("field", fields.FIELDS, ids=lambda field: field.name)
def test_a_key_leads_back_to_its_field(field):
    sensor = 12 if field.by_sensor else None
    for mode in None, 3:
        assert fields.parse(fields.key(field.name, sensor, mode)) == (field, sensor, mode)


@pytest.mark.parametrize("group", fields.GROUPS)
def test_the_fields_of_a_group_lie_end_to_end(group):
    plan = plan_of(square_root=True, fading=nlkf.AdaptiveFading())
    places = plan.engine.Layout(plan.spec, RunConfig(smoothing=True)).fields
    run = [places.get(name) or places[fields.key(name, 0)] for name in fields.GROUPS[group]]
    for (first, size), (following, _) in pairwise(run):
        assert first + size == following


def test_a_layout_that_breaks_a_group_is_refused(monkeypatch):
    plan = plan_of()
    monkeypatch.setitem(fields.GROUPS, "wrong", ("nis", "Kt"))
    with pytest.raises(AssertionError, match="Kt0 is in a group"):
        plan.engine.Layout(replace(plan.spec), RunConfig())


@pytest.mark.skipif("asan" not in os.environ.get("LD_PRELOAD", ""), reason="it needs the build of make sanitize")
@pytest.mark.parametrize(("room", "is_caught"), [(6, False), (4, True)])
def test_an_overrun_into_the_next_field_is_caught(room, is_caught):
    """The value and the Jacobian of these dynamics need six numbers."""
    run = subprocess.run([sys.executable, "-c", OVERRUN, str(room)], capture_output=True, text=True)
    assert ("use-after-poison" in run.stderr) == is_caught, run.stderr
    assert bool(run.returncode) == is_caught
