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
   A call that does not return NLKF_OK has changed no estimate. Later versions only add members at the end. */
#ifndef NLKF_H
#define NLKF_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#define NLKF_ABI_VERSION 1
#define NLKF_TIMED_VERSION 2
#define NLKF_BANK_VERSION 3
#define NLKF_CAPSULE_NAME "nlkf.filter"

/* A positive code is the value of an nlkf.Status: the step failed. */
enum {
  NLKF_OK = 0,
  NLKF_BAD_ARGUMENT = -1, /* dt negative or too long, u missing or not finite, inf in z, no such sensor or track */
  NLKF_BUSY = -2,         /* another thread is in a call on this filter */
  NLKF_STALE = -3,        /* Python has added or removed tracks, or changed the number of inputs; get a new capsule */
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

  /* From NLKF_BANK_VERSION on. */
  int errors; /* the number of rows of P */
  /* Set this to go on past a track that fails: it stays as it was, and the call returns NLKF_OK. */
  int keep_going;
  /* The number of tracks that failed in the last predict or update, or else a negative code.
     Unless `status` is NULL, it gets the nlkf.Status of each track. */
  int (*status)(nlkf_filter *self, int *status);
  /* Start the tracks with these `count` indices afresh, each from its row of x and of P. */
  int (*reset)(nlkf_filter *self, const ptrdiff_t *tracks, ptrdiff_t count, const double *x, const double *P);
  /* The sensor of the last update, or NLKF_BAD_ARGUMENT before any. */
  int (*last_sensor)(nlkf_filter *self);
  /* The number of components in that sensor's innovation, and of rows in its S and R. */
  int (*innovation_size)(nlkf_filter *self, int sensor);
  /* Copies out whichever outputs of the last update are not NULL. `sensor` must be the last one, as it decides
     their sizes. They are NaN where there was no reading. `rejected` is 1 where the gate rejected it, or else 0. */
  int (*last_update)(nlkf_filter *self, int sensor, double *innovation, double *S, double *nis, int *rejected);
};

#ifdef __cplusplus
}
#endif

#endif
