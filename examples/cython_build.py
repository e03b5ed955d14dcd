"""Build one Cython file against nlkf.h, as a project's own build system would, and import it."""

import importlib.util
import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import nlkf


def build(source):
    with tempfile.TemporaryDirectory() as folder:
        c_file, library = Path(folder, f"{source.stem}.c"), Path(folder, f"{source.stem}.so")
        subprocess.run(
            [sys.executable, "-m", "cython", "-3", "-I", nlkf.get_include(), source, "-o", c_file], check=True
        )
        linking = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
        subprocess.run(
            [
                *shlex.split(os.environ.get("CC", "cc")),
                "-O2",
                "-shared",
                "-fPIC",
                *linking,
                "-I",
                nlkf.get_include(),
                "-I",
                sysconfig.get_path("include"),
                c_file,
                "-o",
                library,
            ],
            check=True,
        )
        spec = importlib.util.spec_from_file_location(source.stem, library)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    return module
