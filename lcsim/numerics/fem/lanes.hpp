// What an element kernel needs to run on several cells at once, one in each SIMD lane.
#include <math.h>
#include <stdint.h>

#if defined(__AVX512F__)
#define WIDTH 8
#elif defined(__AVX__)
#define WIDTH 4
#else
#define WIDTH 2
#endif

typedef double lanes __attribute__((vector_size(8 * WIDTH)));
// Adding this turns a scalar into lanes, and costs nothing on what is lanes already.
#define LANES (lanes){}
#define INLINE static inline __attribute__((always_inline))
#define EACH_LANE for (int lane = 0; lane < WIDTH; lane++)
#define EACH_POINT(count) _Pragma("GCC unroll 1") for (int q = 0; q < count; q++)
#define EACH_COLUMN(count) _Pragma("GCC unroll 1") for (int column = 0; column < count; column++)

#define LANEWISE(name) \
  INLINE lanes name(lanes x) { \
    lanes y; \
    EACH_LANE y[lane] = name(x[lane]); \
    return y; \
  }
#define LANEWISE2(name) \
  INLINE lanes name(lanes x, lanes y) { \
    EACH_LANE x[lane] = name(x[lane], y[lane]); \
    return x; \
  }
LANEWISE(sqrt) LANEWISE(exp) LANEWISE(log) LANEWISE(sin) LANEWISE(cos) LANEWISE(tan)
LANEWISE(asin) LANEWISE(acos) LANEWISE(sinh) LANEWISE(cosh) LANEWISE(tanh)
LANEWISE2(pow) LANEWISE2(atan2)

typedef decltype(LANES < LANES) mask;

INLINE lanes fabs(lanes x) { return (lanes)((mask)x & INT64_MAX); }

INLINE bool any(mask chosen) {
  typedef int8_t bytes __attribute__((vector_size(WIDTH)));
  bytes packed = __builtin_convertvector(chosen, bytes);
  int64_t found = 0;
  __builtin_memcpy(&found, &packed, WIDTH);
  return found;
}

// Arctangents are most of the work of a step. Inline, this one is faster than the C library's.
// It shifts the angle by 0, pi/4 or pi/2 to within pi/8 of zero, where a polynomial is exact.
INLINE lanes atan(lanes x) {
  const double c[11] = {ARCTANGENT_SERIES};
  lanes size = fabs(x);
  auto near = size < M_SQRT2 - 1, far = size > M_SQRT2 + 1;
  lanes above = near ? size : far ? LANES - 1 : size - 1;
  lanes below = near ? LANES + 1 : far ? size : size + 1;
  // Estrin's scheme: the chain of Horner's would keep the processor waiting.
  lanes z = above / below, z2 = z * z, z4 = z2 * z2, z8 = z4 * z4;
  lanes sum = c[0] + c[1] * z2 + (c[2] + c[3] * z2) * z4 +
              (c[4] + c[5] * z2 + (c[6] + c[7] * z2) * z4) * z8 +
              (c[8] + c[9] * z2 + c[10] * z4) * (z8 * z8);
  lanes angle = (near ? LANES : far ? LANES + M_PI_2 : LANES + M_PI_4) + z * sum;
  return x < 0 ? -angle : angle;
}

#define UNROLLED _Pragma("GCC unroll 8")

// With eight lanes, rows move four numbers at a time, and are transposed in the registers.
#if WIDTH == 8 && (defined(__clang__) || __GNUC__ >= 12)
#define IN_FOURS(BLOCK) (BLOCK >= 4)
typedef double four __attribute__((vector_size(32), aligned(8)));

// Each half of the four vectors, as a matrix.
INLINE void transpose(lanes *v) {
  lanes a = __builtin_shufflevector(v[0], v[1], 0, 8, 2, 10, 4, 12, 6, 14);
  lanes b = __builtin_shufflevector(v[0], v[1], 1, 9, 3, 11, 5, 13, 7, 15);
  lanes c = __builtin_shufflevector(v[2], v[3], 0, 8, 2, 10, 4, 12, 6, 14);
  lanes d = __builtin_shufflevector(v[2], v[3], 1, 9, 3, 11, 5, 13, 7, 15);
  v[0] = __builtin_shufflevector(a, c, 0, 1, 8, 9, 4, 5, 12, 13);
  v[1] = __builtin_shufflevector(b, d, 0, 1, 8, 9, 4, 5, 12, 13);
  v[2] = __builtin_shufflevector(a, c, 2, 3, 10, 11, 6, 7, 14, 15);
  v[3] = __builtin_shufflevector(b, d, 2, 3, 10, 11, 6, 7, 14, 15);
}

template <int NODES, int BLOCK>
INLINE void gather_four(lanes *local, const double *data, const int32_t *map) {
  lanes v[4];
  UNROLLED for (int k = 0; k < 4; k++)
    v[k] = __builtin_shufflevector(*(const four *)(data + (int64_t)map[k * NODES] * BLOCK),
                                   *(const four *)(data + (int64_t)map[(k + 4) * NODES] * BLOCK),
                                   0, 1, 2, 3, 4, 5, 6, 7);
  transpose(v);
  UNROLLED for (int k = 0; k < 4; k++) local[k] = v[k];
}

template <int NODES, int BLOCK>
INLINE void add_four(const lanes *local, double *data, const int32_t *map) {
  lanes v[4] = {local[0], local[1], local[2], local[3]};
  transpose(v);
  UNROLLED for (int k = 0; k < 4; k++) {
    double *low = data + (int64_t)map[k * NODES] * BLOCK;
    double *high = data + (int64_t)map[(k + 4) * NODES] * BLOCK;
    *(four *)low += __builtin_shufflevector(v[k], v[k], 0, 1, 2, 3);
    *(four *)high += __builtin_shufflevector(v[k], v[k], 4, 5, 6, 7);
  }
}
#else
#define IN_FOURS(BLOCK) false
template <int, int> void gather_four(lanes *, const double *, const int32_t *) {}
template <int, int> void add_four(const lanes *, double *, const int32_t *) {}
#endif

template <int NODES, int BLOCK>
INLINE void gather(lanes *local, const double *data, const int32_t *map) {
  for (int node = 0; node < NODES; node++, local += BLOCK, map++) {
    if (IN_FOURS(BLOCK)) {
      UNROLLED for (int k = 0; k < BLOCK; k += 4) {
        const int first = k + 4 <= BLOCK ? k : BLOCK - 4;
        gather_four<NODES, BLOCK>(local + first, data + first, map);
      }
      continue;
    }
    EACH_LANE for (int k = 0; k < BLOCK; k++)
      local[k][lane] = data[(int64_t)map[lane * NODES] * BLOCK + k];
  }
}

// The last batch is padded with cells that must not count: only `live` lanes are stored.
template <int NODES, int BLOCK>
INLINE void add_to_vector(const lanes *local, int live, double *data, const int32_t *map) {
  for (int node = 0; node < NODES; node++, local += BLOCK, map++) {
    const bool has_four = IN_FOURS(BLOCK) && live == WIDTH;
    if (has_four) add_four<NODES, BLOCK>(local, data, map);
    for (int lane = 0; lane < live; lane++) {
      double *row = data + (int64_t)map[lane * NODES] * BLOCK;
      for (int k = 0; k < BLOCK; k++)
        if (k >= 4 || !has_four) row[k] += local[k][lane];
    }
  }
}

// Each batch has a map entry, so the caller chooses how many partial sums there are.
template <int NODES, int BLOCK>
INLINE void add_to_totals(const lanes *local, int live, double *data, const int32_t *map) {
  lanes index;
  EACH_LANE index[lane] = lane;
  for (int k = 0; k < BLOCK; k++) {
    lanes counted = index < (double)live ? local[k] : LANES;
    double sum = 0;
    EACH_LANE sum += counted[lane];
    data[(int64_t)map[0] * BLOCK + k] += sum;
  }
}

struct Matrix {
  void *handle;
  int (*set_values_blocked)(void *, PETSC_INT, const PETSC_INT *, PETSC_INT, const PETSC_INT *,
                            const double *, int);
  const PETSC_INT *rows;
  int64_t add_values;
};

template <int NODES, int BLOCK>
INLINE int add_to_matrix(const lanes *columns, int live, const Matrix *matrix, const int32_t *map) {
  const int size = NODES * BLOCK;
  for (int lane = 0; lane < live; lane++) {
    PETSC_INT rows[NODES];
    double values[size * size];
    for (int node = 0; node < NODES; node++) rows[node] = matrix->rows[map[lane * NODES + node]];
    for (int i = 0; i < size; i++)
      for (int j = 0; j < size; j++) values[i * size + j] = columns[j * size + i][lane];
    if (int error = matrix->set_values_blocked(matrix->handle, NODES, rows, NODES, rows, values,
                                               matrix->add_values))
      return error;
  }
  return 0;
}
