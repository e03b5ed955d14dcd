/* Step an nlkf filter from C or C++, with no GIL. Nothing is allocated, but for a model with a
   latency: its journal of calls grows until it spans that time.

       PyObject *capsule = PyObject_CallMethod(python_filter, "capsule", NULL);
       nlkf_filter *f = (nlkf_filter *)PyCapsule_GetPointer(capsule, NLKF_CAPSULE_NAME);
       if (f->version < NLKF_ABI_VERSION) ...;
       f->predict(f, 0.1, NULL);
       f->update(f, 0, z, NULL, NULL);
       f->state(f, x, P, NULL);

   The struct is valid while the capsule lives. It shares its state with the Python filter.
   Arrays are row-major doubles, with one row for each track. x and z have four entries for a
   quaternion, and P and R three; `states` and sensor_size() count those of x and z.
   A call that does not return NLKF_OK has changed nothing. Later versions only add members at the end. */
#ifndef NLKF_H
#define NLKF_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#define NLKF_ABI_VERSION 1
#define NLKF_TIMED_VERSION 2 /* that of a filter whose model has a latency */
#define NLKF_CAPSULE_NAME "nlkf.filter"

/* A positive code is the value of an nlkf.Status: the step failed. */
enum {
  NLKF_OK = 0,
  NLKF_BAD_ARGUMENT = -1, /* dt negative or too long, u missing or not finite, inf in z, no such sensor */
  NLKF_BUSY = -2,         /* another thread is in a call on this filter */
  NLKF_STALE = -3,        /* the Python filter has changed its number of tracks or inputs */
  NLKF_INTERRUPTED = -4,  /* not returned to C, where no Python code runs */
  NLKF_TOO_LATE = -5,     /* the reading is older than its sensor's latency, or than the filter's journal */
  NLKF_NO_MEMORY = -6     /* for the journal */
};

typedef struct nlkf_filter nlkf_filter;

struct nlkf_filter {
  int version;
  int states;
  int inputs;
  int sensors;
  ptrdiff_t tracks;

  /* u is NULL if the dynamics take none. */
  int (*predict)(nlkf_filter *self, double dt, const double *u);
  /* Sensors count from 0 in the model's order. NaN in z marks a missing component.
     A NULL u keeps the last one; a NULL R means the sensor's own. R is symmetric. */
  int (*update)(nlkf_filter *self, int sensor, const double *z, const double *u, const double *R);
  /* Copies out whichever of x, P and t is not NULL. */
  int (*state)(nlkf_filter *self, double *x, double *P, double *t);
  /* The number of components in that sensor's z. */
  int (*sensor_size)(nlkf_filter *self, int sensor);

  void *context; /* private */

  /* From NLKF_TIMED_VERSION on: update, for a reading that was taken at t, on the clock that
     state() gives. A later t than the filter's is predicted up to, with u or else the last one.
     An earlier one gives what readings in order would have given, at the filter's own time. */
  int (*update_at)(nlkf_filter *self, int sensor, double t, const double *z, const double *u, const double *R);
};

#ifdef __cplusplus
}
#endif

#endif
