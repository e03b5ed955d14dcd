"""Print the path of the newest CPython on PATH or under pyenv that can build nlkf, unless it is no newer than this."""

import os
import re
import subprocess
import sys
from pathlib import Path

# Prereleases and free-threaded builds are passed over, as the dependencies seldom have wheels for them.
PROBE = """
import ensurepip, os, sys, sysconfig
assert sys.implementation.name == "cpython" and sys.version_info >= (3, 11) and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
assert os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h"))
print(sys.hexversion, sys.executable)
"""


def candidates():
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    for folder in [*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/*/bin"))]:
        yield from (path for path in sorted(folder.glob("python3*")) if re.fullmatch(r"python3(\.\d+)?", path.name))


def usable():
    """Each is asked, since a name says little: pyenv has shims for versions that are not selected, and they fail."""
    for path in candidates():
        try:
            answer = subprocess.check_output([path, "-I", "-c", PROBE], stderr=subprocess.DEVNULL, text=True)
        except (OSError, subprocess.CalledProcessError):
            continue
        version, executable = answer.strip().split(" ", 1)
        yield int(version), executable


if __name__ == "__main__":
    version, executable = max(usable(), default=(0, None))
    if version > sys.hexversion:
        print(executable)
