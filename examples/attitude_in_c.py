"""Export the filter of attitude.py, and run it from attitude_main.c: python attitude_in_c.py PATH

PATH is the CSV file that attitude.py describes, from https://github.com/dlaidig/broad
"""

import os
import shlex
import subprocess
import tempfile
from pathlib import Path

import attitude
import numpy as np
from command_line import arguments


def run(path):
    """The last estimate of the C program, and that of Python."""
    t, gyro, z, _ = attitude.read(path)
    flt = attitude.new_filter(z[t < 1])
    with tempfile.TemporaryDirectory() as folder, open(path) as rows:
        _, source = flt.export_c(folder, "imu", inputs=3)
        main, program = Path(__file__).with_name("attitude_main.c"), Path(folder, "attitude")
        compiler = shlex.split(os.environ.get("CC", "cc"))
        subprocess.run([*compiler, "-std=c99", "-O2", "-I", folder, main, source, "-o", program, "-lm"], check=True)
        printed = subprocess.check_output([program], stdin=rows, text=True)
    return np.array(printed.split(), float), flt.filter(z, t, u=gyro).x_final


if __name__ == "__main__":
    in_c, in_python = run(arguments(__doc__)[0])
    print(f"C ends at the attitude {in_c[:4].round(6)}, within {abs(in_c - in_python).max():.0e} of Python")
