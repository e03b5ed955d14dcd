/* Runs the filter that attitude_in_c.py exports over a CSV file on standard input, and prints its last estimate. */
#include <stdio.h>
#include <stdlib.h>

#include "imu.h"

int main(void) {
  char line[1024];
  double last = 0;
  imu f;
  imu_init(&f);
  for (long row = -1; fgets(line, sizeof line, stdin); row++) {
    double cells[10]; /* time | gyro | specific force | magnetic field */
    char *at = line;
    if (row < 0) continue; /* the header */
    for (int i = 0; i < 10; i++, at += *at == ',') cells[i] = strtod(at, &at);

    int status = imu_predict(&f, row ? cells[0] - last : 0, cells + 1);
    if (!status) status = imu_update(&f, 0, cells + 4, NULL, NULL);
    if (status) {
      fprintf(stderr, "row %ld failed with status %d\n", row, status);
      return 1;
    }
    last = cells[0];
  }
  for (int i = 0; i < IMU_STATES; i++) printf("%.17g\n", f.x[i]);
  return 0;
}
