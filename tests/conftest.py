import gc
import os
from functools import cache
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from zoo import FILTERS, SQUARE_ROOT_FILTERS

from nlkf import Filter, _core
from nlkf._codegen import libraries

pytest_plugins = ["quick_suite"]

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--recorded", action="store_true", help="have every filter compile its rows at first use (slow)")


def pytest_configure(config):
    if config.getoption("--recorded"):
        Filter._eager = True
    # Tests far apart build the same models, and nlkf itself keeps only the latest that it has compiled.
    libraries._image = cache(libraries._image.__wrapped__)
    # The workers of a parallel run start after this. They fill the cores, so more threads would only spin.
    for variable in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS":
        os.environ.setdefault(variable, "1")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Hide all that is imported from the garbage collector, which would take half a second over it at each pass."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(params=[*FILTERS, *SQUARE_ROOT_FILTERS])
def make(request):
    """Every Gaussian filter's constructor, in turn."""
    return (FILTERS | SQUARE_ROOT_FILTERS)[request.param]


@pytest.fixture(params=[name for name, target in _core.TARGETS.items() if target.available])
def width(request, monkeypatch):
    """Every vector width that this CPU has, in turn."""
    monkeypatch.setattr(_core, "target", _core.TARGETS[request.param])
    return request.param


@pytest.fixture
def tape(monkeypatch):
    monkeypatch.setenv("NLKF_BACKEND", "tape")


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("NLKF_DATA"):
        pytest.skip("NLKF_DATA does not name the folder of outside data sets (see examples/README.md)")
    return Path(os.environ["NLKF_DATA"]).resolve()
