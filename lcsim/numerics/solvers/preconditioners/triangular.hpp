// Solves L D Lᵀ x = b for COUNT right-hand sides at once, which sit side by side in `work`.
#include <stdint.h>

#if COUNT == 1
typedef double row;
#define AT(values, k) values
#else
typedef double row __attribute__((vector_size(COUNT > 4 ? 64 : COUNT > 2 ? 32 : 16), aligned(8)));
#define AT(values, k) values[k]
#endif

// L is stored by columns, without its unit diagonal. `order` maps its rows to the caller's.
extern "C" void solve(int64_t n, const int32_t *order, const int32_t *starts, const int32_t *rows,
                      const float *values, const double *inverse_pivots, row *work,
                      const double *b, double *x) {
  for (int64_t j = 0; j < n; j++)
    for (int k = 0; k < COUNT; k++) AT(work[j], k) = b[k * n + order[j]];
  for (int64_t j = 0; j < n; j++) {
    const row known = work[j];
#pragma GCC unroll 4
    for (int64_t p = starts[j], end = starts[j + 1]; p < end; p++)
      work[rows[p]] -= (double)values[p] * known;
  }
  for (int64_t j = n - 1; j >= 0; j--) {
    // Backwards, so that the row which was found last is needed last.
    row sum = work[j] * inverse_pivots[j], other = {};
    int64_t p = starts[j + 1] - 1;
    for (; p > starts[j]; p -= 2) {
      other -= (double)values[p] * work[rows[p]];
      sum -= (double)values[p - 1] * work[rows[p - 1]];
    }
    if (p == starts[j]) sum -= (double)values[p] * work[rows[p]];
    work[j] = sum += other;
    for (int k = 0; k < COUNT; k++) x[k * n + order[j]] = AT(sum, k);
  }
}
