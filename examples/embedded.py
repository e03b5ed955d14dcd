"""Build embedded.c against this Python and nlkf.h, and run it: python embedded.py"""

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import nlkf


def run(compiler=None):
    setting = sysconfig.get_config_var
    python = [
        f"-L{setting('LIBDIR')}",
        f"-L{setting('LIBPL')}",
        f"-Wl,-rpath,{setting('LIBDIR')}",
        f"-lpython{setting('LDVERSION')}",
        *(word for name in ("LIBS", "SYSLIBS", "LINKFORSHARED") for word in (setting(name) or "").split()),
    ]
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "embedded")
        subprocess.run(
            [
                *(compiler or shlex.split(os.environ.get("CC", "cc"))),
                "-O2",
                "-I",
                nlkf.get_include(),
                "-I",
                sysconfig.get_path("include"),
                Path(__file__).with_suffix(".c"),
                "-o",
                program,
                *python,
                "-lm",
            ],
            check=True,
        )
        return subprocess.run([program, sys.executable], check=True, stdout=subprocess.PIPE, text=True).stdout


if __name__ == "__main__":
    print(run(), end="")
