"""An exported filter, compiled with every warning as an error, and driven through a plain C program."""

import shutil
import subprocess

import numpy as np
import pytest

import nlkf

STRICT = "-Wall", "-Wextra", "-pedantic", "-Werror"
SANITIZED = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"

# Each call is: sensor (-1 to predict, -2 to assign x and P), dt, then for z, u and R a count and so many numbers.
DRIVER = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "flt.h"

static double next(void) {
  double value;
  if (fread(&value, sizeof value, 1, stdin) != 1) exit(0);
  return value;
}

static double *numbers(void) {
  size_t count = (size_t)next();
  double *values = count ? (double *)malloc(count * sizeof(double)) : NULL;
  for (size_t i = 0; i < count; i++) values[i] = next();
  return values;
}

int main(void) {
  static flt f, before;
  flt_init(&f);
  for (;;) {
    int sensor = (int)next(), status = 0;
    double dt = next(), *z = numbers(), *u = numbers(), *R = numbers(), head[5];
    memcpy(&before, &f, sizeof f);
    if (sensor == -2) memcpy(f.x, z, sizeof f.x), memcpy(f.P, R, sizeof f.P);
    else status = sensor == -1 ? flt_predict(&f, dt, u) : flt_update(&f, sensor, z, u, R);
    head[0] = status, head[1] = !memcmp(&before, &f, sizeof f), head[2] = f.t, head[3] = f.nis, head[4] = f.rejected;
    fwrite(head, sizeof head, 1, stdout), fwrite(f.x, sizeof f.x, 1, stdout), fwrite(f.P, sizeof f.P, 1, stdout);
    free(z), free(u), free(R);
  }
}
"""


def need(program):
    if not shutil.which(program):
        pytest.skip(f"there is no {program}")
    return program


def build(folder, compiler, *arguments):
    done = subprocess.run([need(compiler), *STRICT, *arguments], cwd=folder, capture_output=True, text=True)
    assert not done.returncode and not done.stderr, done.stderr[:3000]


def predict(dt, u=None):
    return -1, dt, None, u, None


def update(sensor, z, u=None, R=None):
    return sensor, 0, z, u, R


def assign(x, P):
    return -2, 0, x, None, P


def run_in_c(flt, calls, folder, inputs=None, compiler="gcc", flags=("-std=c99", "-O0")):
    """A row for each call: status, whether the struct is as it was, t, nis, rejected, x and P."""
    flt.export_c(folder, "flt", inputs=inputs)
    (folder / "main.c").write_text(DRIVER)
    build(folder, compiler, *flags, "main.c", "flt.c", "-o", "main", "-lm")
    words = []
    for sensor, dt, *arrays in calls:
        words += [sensor, dt]
        for array in arrays:
            words += [0] if array is None else [np.size(array), *np.ravel(array)]
    environment = {"ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run(
        [folder / "main"], input=np.array(words, float).tobytes(), capture_output=True, env=environment
    )
    assert not done.returncode, done.stderr.decode()[:3000]
    return np.frombuffer(done.stdout).reshape(len(calls), -1)


def _in_python(flt, sensor, dt, z, u, R):
    try:
        if sensor == -2:
            flt.x, flt.P = z, R
        elif sensor == -1:
            flt.predict(dt, u)
        else:
            flt.update(z, list(flt.model._sensors)[sensor], u=u, R=R)
    except nlkf.FilterError as error:
        return next(status for status in nlkf.Status if status.cause in str(error))
    return 0


def assert_alike(flt, calls, folder, tolerance=1e-8, **options):
    """Call for call, in units of the standard deviations. Gives the statuses. The Python filter is stepped."""
    rows = run_in_c(flt, calls, folder, **options)
    for k, (call, (status, unchanged, t, nis, rejected, *estimate)) in enumerate(zip(calls, rows)):
        assert status == _in_python(flt, *call), k
        assert unchanged or not status, k
        x, P = np.split(np.array(estimate), [len(flt.x)])
        sigma = np.sqrt(np.diag(flt.P)) + 1e-6
        assert abs(x - flt.x).max() <= tolerance * sigma.max() + 1e-13 * abs(x).max(), k
        assert (abs(P.reshape(flt.P.shape) - flt.P) <= tolerance * np.outer(sigma, sigma)).all(), k
        assert t == (flt.t or 0), k
        if call[0] >= 0 and not status:
            assert rejected == flt.rejected and nis == pytest.approx(flt.nis, 100 * tolerance, 1e-12, True), k
    return rows[:, 0].astype(int).tolist()
