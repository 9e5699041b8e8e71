// The two passes of Anderson's mixing over the unknowns, which NumPy would make in a dozen.
// `rows` holds, each with a run of nodes for every component: the last correction, the last move,
// MEMORY differences of corrections, and MEMORY of the moves that go with them.
#include <math.h>
#include <stdint.h>

// Small enough to stay in the fastest cache, and for sums in single precision.
#define BLOCK 512
#define EACH_BLOCK \
  for (int64_t first = 0; first < nodes; first += BLOCK) \
    for (int k = 0; k < COLUMNS; k++)
#define EACH_NODE for (int i = 0, n = nodes - first < BLOCK ? nodes - first : BLOCK; i < n; i++)
#define ROW(number) (rows + ((number) * COLUMNS + k) * nodes + first)

// Stores the differences in `slot`. `found` gets the products of each difference with the
// correction and with the new one, then the correction's sum, which shows a NaN, and its largest entry.
extern "C" void take(int64_t nodes, float *rows, const double *units, const double *correction,
                     int slot, int filled, double *found) {
  float largest = 0;
  for (int m = 0; m < 2 * MEMORY + 2; m++) found[m] = 0;
  EACH_BLOCK {
    float *__restrict last = ROW(0), *__restrict move = ROW(1);
    float *__restrict answer = ROW(2 + slot), *__restrict moved = ROW(2 + MEMORY + slot);
    const double *fresh = correction + k * nodes + first, scale = 1 / units[k];
    float total = 0;
    EACH_NODE {
      float value = fresh[i] * scale;
      answer[i] = value - last[i], moved[i] = answer[i] + move[i], last[i] = value;
      largest = fabsf(value) > largest ? fabsf(value) : largest, total += value;
    }
    found[2 * MEMORY] += total;
    for (int m = 0; m < filled; m++) {
      float with_correction = 0, with_answer = 0, *other = m == slot ? answer : ROW(2 + m);
      EACH_NODE with_correction += other[i] * last[i], with_answer += other[i] * answer[i];
      found[m] += with_correction, found[MEMORY + m] += with_answer;
    }
  }
  found[2 * MEMORY + 1] = largest;
}

// Solves the damped normal equations in place. A difference that is void gets no weight.
extern "C" void weigh(const double (*gram)[MEMORY], const double *damping, double *weights) {
  double a[MEMORY][MEMORY];
  for (int i = 0; i < MEMORY; i++) {
    for (int j = 0; j < MEMORY; j++) a[i][j] = gram[i][j];
    a[i][i] *= 1 + damping[i];
    if (!(a[i][i] > 0)) a[i][i] = 1, weights[i] = 0;
  }
  for (int k = 0; k < MEMORY; k++)
    for (int i = 0; i < MEMORY; i++) {
      const double factor = i == k ? 0 : a[i][k] / a[k][k];
      for (int j = 0; j < MEMORY; j++) a[i][j] -= factor * a[k][j];
      weights[i] -= factor * weights[k];
    }
  for (int i = 0; i < MEMORY; i++) weights[i] /= a[i][i];
}

extern "C" void advance(int64_t nodes, float *rows, const double *units, const double *weights,
                        int filled, double *x) {
  EACH_BLOCK {
    float *__restrict move = ROW(1);
    EACH_NODE move[i] = ROW(0)[i];
    for (int m = 0; m < filled; m++) {
      const float weight = weights[m], *__restrict moved = ROW(2 + MEMORY + m);
      EACH_NODE move[i] -= weight * moved[i];
    }
    EACH_NODE x[(first + i) * COLUMNS + k] += units[k] * move[i];
  }
}
