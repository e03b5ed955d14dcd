/* A C program that uses Python only to set a filter up, and then steps it with the GIL released.
   python embedded.py builds and runs it. Its argument is the Python whose packages it should use. */
#include <Python.h>
#include <math.h>
#include <nlkf.h>
#include <stdio.h>

static const char SETUP[] =
    "import numpy as np, nlkf\n"
    "model = nlkf.Model(nlkf.Discrete(lambda x, dt: [x[0] + dt * x[1], x[1]], Q=[0, 1e-6]),\n"
    "                   nlkf.Sensor(lambda x: np.hypot(100, x[0]), R=0.01))\n"
    "capsule = nlkf.ExtendedKalmanFilter(model, x0=[40, 0], P0=[100, 25], t0=0).capsule()\n";

/* A target passes at 2 m/s, 100 m to the side of a range finder. */
static int track(nlkf_filter *f) {
  double x[2], P[4], t;
  int code = NLKF_OK;
  for (int k = 1; k <= 1000 && code == NLKF_OK; k++) {
    double range = hypot(100, 50 + 2 * 0.1 * k) + 0.1 * sin(k * k);
    code = f->predict(f, 0.1, NULL);
    if (code == NLKF_OK) code = f->update(f, 0, &range, NULL, NULL);
  }
  if (code == NLKF_OK) code = f->state(f, x, P, &t);
  if (code == NLKF_OK) printf("t %.6f position %.9f speed %.9f sigma %.9f\n", t, x[0], x[1], sqrt(P[0]));
  return code;
}

int main(int argc, char **argv) {
  PyConfig config;
  PyConfig_InitPythonConfig(&config);
  if (argc > 1) PyConfig_SetBytesString(&config, &config.executable, argv[1]);
  PyStatus status = Py_InitializeFromConfig(&config);
  PyConfig_Clear(&config);
  if (PyStatus_Exception(status)) Py_ExitStatusException(status);
  if (PyRun_SimpleString(SETUP) != 0) return 1;

  PyObject *capsule = PyObject_GetAttrString(PyImport_AddModule("__main__"), "capsule");
  nlkf_filter *f = capsule ? (nlkf_filter *)PyCapsule_GetPointer(capsule, NLKF_CAPSULE_NAME) : NULL;
  if (f == NULL || f->version < NLKF_ABI_VERSION) {
    fprintf(stderr, "no nlkf filter of version %d or later\n", NLKF_ABI_VERSION);
    return 1;
  }

  PyThreadState *python = PyEval_SaveThread();
  int code = track(f);
  PyEval_RestoreThread(python);

  if (code != NLKF_OK) fprintf(stderr, "the filter returned %d\n", code);
  Py_DECREF(capsule);
  return Py_FinalizeEx() != 0 || code != NLKF_OK;
}
