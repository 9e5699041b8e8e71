// The passes of a V-cycle, for COUNT right-hand sides that sit side by side in each row.
#include <stdint.h>

#if COUNT == 1
typedef double row;
#define AT(values, k) values
#else
typedef double row __attribute__((vector_size(COUNT > 4 ? 64 : COUNT > 2 ? 32 : 16), aligned(8)));
#define AT(values, k) values[k]
#endif

// Compressed rows. A column from `rows` on is a ghost.
struct Sparse {
  int64_t rows;
  const int32_t *starts, *columns;
  const double *values;

  // In the direction of the sweep, so that the row which was found last is needed last.
  template <bool FALLING>
  inline __attribute__((always_inline)) row times(int64_t i, const row *x) const {
    row sum = {};
    const int32_t first = starts[i], count = starts[i + 1] - first;
#pragma GCC unroll 1
    for (int32_t k = 0; k < count; k++) {
      const int32_t p = first + (FALLING ? count - 1 - k : k);
      sum += values[p] * x[columns[p]];
    }
    return sum;
  }
};

// The matrix is `diagonal` times (lower + I + upper).
struct Level {
  Sparse lower, upper, interpolation;
  const double *diagonal;
  row *b, *x, *work;
};

#define FORWARDS for (int64_t i = 0; i < l.lower.rows; i++)
#define BACKWARDS for (int64_t i = l.lower.rows; i-- > 0;)

// Gauss–Seidel, forwards on the way down and backwards on the way up, which makes the cycle
// symmetric. From zero, half of the products vanish.
extern "C" void smooth_forwards(const Level *level, int from_zero) {
  const Level l = *level;
  FORWARDS {
    row ahead = {};
    if (!from_zero) ahead = l.upper.times<false>(i, l.x);
    l.work[i] = ahead;
    l.x[i] = l.b[i] * (1 / l.diagonal[i]) - ahead - l.lower.times<false>(i, l.x);
  }
}

extern "C" void smooth_backwards(const Level *level) {
  const Level l = *level;
  BACKWARDS {
    row behind = l.b[i] * (1 / l.diagonal[i]) - l.lower.times<false>(i, l.x);
    l.x[i] = behind - l.upper.times<true>(i, l.x);
  }
}

// After a forward sweep, only what has changed ahead of a row leaves a residual in it.
extern "C" void restrict_residual(const Level *level, row *coarse) {
  const Level l = *level;
  const Sparse &P = l.interpolation;
  FORWARDS {
    row residual = l.diagonal[i] * (l.work[i] - l.upper.times<false>(i, l.x));
    for (int32_t p = P.starts[i]; p < P.starts[i + 1]; p++)
      coarse[P.columns[p]] += P.values[p] * residual;
  }
}

extern "C" void interpolate(const Level *level, const row *coarse) {
  const Level l = *level;
  FORWARDS l.x[i] += l.interpolation.times<false>(i, coarse);
}

extern "C" void load(const Level *level, const double *source) {
  const Level l = *level;
  FORWARDS for (int k = 0; k < COUNT; k++) AT(l.b[i], k) = source[k * l.lower.rows + i];
}

extern "C" void store(const Level *level, double *target) {
  const Level l = *level;
  FORWARDS for (int k = 0; k < COUNT; k++) target[k * l.lower.rows + i] = AT(l.x[i], k);
}
