"""The way in which bench/ compares runs, on a job whose time is set by the test."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from zoo import ROOT

JOB = """
import os

import conftest

def test_job(tracked):
    conftest.PAUSE, conftest.SECONDS = 0, 0.05
    tracked(lambda: [conftest._reference() for _ in range(int(os.environ["WORK"]))])
"""


@pytest.mark.slow
def test_a_slower_run_fails_and_is_no_baseline_and_unlike_runs_are_told_of(tmp_path):
    shutil.copy(ROOT / "bench/conftest.py", tmp_path)
    (tmp_path / "test_it.py").write_text(JOB)

    def run(work, **settings):
        command = [sys.executable, "-m", "pytest", "--benchmark-autosave", "--threshold=200"]
        environment = {name: value for name, value in os.environ.items() if "XDIST" not in name}
        environment |= {"WORK": str(work), "NLKF_BACKEND": "c"} | settings
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert run(1).returncode == 0
    saved = json.loads(next(tmp_path.glob(".benchmarks/*/*.json")).read_text())["machine_info"]["nlkf"]
    assert {"version", "vector width", "model back end"} <= saved.keys()
    slower = run(30)
    assert slower.returncode == 1 and "slower than in the last" in slower.stdout and "not alike" not in slower.stdout
    unlike = run(30, NLKF_BACKEND="tape")
    assert unlike.returncode == 1 and "not alike" in unlike.stdout and "and is tape interpreter" in unlike.stdout
