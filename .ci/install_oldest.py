"""Install nlkf and what its tests need into this Python's environment, at the lower bounds in pyproject.toml."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXTRAS = "plot", "data", "dask"


def pins(requirements):
    """From "dask[array]>=2024.1" comes "dask==2024.1". What has no lower bound is left to pip."""
    for requirement in requirements:
        if bound := re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", requirement):
            yield f"{bound[1]}=={bound[2]}\n"


def main():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project, extras = settings["project"], settings["project"]["optional-dependencies"]
    python = project["requires-python"].removeprefix(">=")
    if python != f"{sys.version_info.major}.{sys.version_info.minor}":
        sys.exit(f"The oldest dependencies have wheels for the oldest Python: make test-oldest PYTHON=python{python}")

    declared = settings["build-system"]["requires"] + project["dependencies"]
    declared += ["pyarrow>=14.0.2"]  # the tests use it, and later ones refuse NumPy 1 without saying so to pip
    declared += [requirement for extra in EXTRAS for requirement in extras[extra]]
    constraints = Path(sys.prefix) / "oldest.txt"
    constraints.write_text("".join(sorted(set(pins(declared)))))
    # By these variables the pins reach pip's isolated build too: the first before pip 26.2, the second since.
    os.environ["PIP_CONSTRAINT"] = os.environ["PIP_BUILD_CONSTRAINT"] = constraints.as_uri()

    install = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", "install", "--prefer-binary"]
    subprocess.run([*install, f"{ROOT}[{','.join(EXTRAS)}]"], check=True)
    for requirement in extras["test"]:  # one by one, so that a peer which needs a newer NumPy keeps no other out
        if subprocess.run([*install, requirement]).returncode:
            print(f"Going on without {requirement}, which could not be installed beside the oldest dependencies")


if __name__ == "__main__":
    main()
