// A change of Q at a node, taken apart into a rotation of the director and a remainder.
// In front of this file come lanes.hpp, and that Q has N of a state's COLUMNS, from the FIRST.
// Parts have a row for each of the AXES axes, then N rows for the remainder.

#define AXES (N == 5 ? 3 : 1)
#define EACH(k, count) _Pragma("GCC unroll 6") for (int k = 0; k < count; k++)
#define EACH_BATCH for (Batch at = {0, nodes}; at.first < nodes; at.first += WIDTH)

typedef double loose_lanes __attribute__((vector_size(8 * WIDTH), aligned(8)));

// Consecutive nodes, one in each lane. Lanes beyond the last node repeat it.
struct Batch {
  int64_t first, nodes;

  bool is_full() const { return first + WIDTH <= nodes; }
  int64_t node(int lane) const { return first + lane < nodes ? first + lane : nodes - 1; }

  __attribute__((always_inline)) lanes row(const double *rows, int k) const {
    if (is_full()) return *(const loose_lanes *)(rows + k * nodes + first);
    lanes values;
    _Pragma("GCC unroll 1") EACH_LANE values[lane] = rows[k * nodes + node(lane)];
    return values;
  }
  __attribute__((always_inline)) void set_row(double *rows, int k, lanes values) const {
    if (is_full()) *(loose_lanes *)(rows + k * nodes + first) = values;
    else _Pragma("GCC unroll 1") EACH_LANE rows[k * nodes + node(lane)] = values[lane];
  }
  __attribute__((always_inline)) void columns(const double *state, lanes *values) const {
    EACH_LANE EACH(k, N) values[k][lane] = state[node(lane) * COLUMNS + FIRST + k];
  }
};

INLINE lanes larger(lanes a, double b) { return a > b ? a : LANES + b; }

INLINE lanes product(const lanes *a, const lanes *b) {
  lanes sum = {};
  EACH(k, N) sum += a[k] * b[k];
  return sum;
}

// How Q changes as it is turned about each axis, scaled so that for a uniaxial Q the turns across
// the director have length 1. The basis is that of lcsim.tensors.
struct Frame {
  lanes q[N], turn[AXES][N], per_angle;
};

INLINE Frame frame_at(const Batch &at, const double *x, double least_size) {
  Frame f;
  at.columns(x, f.q);
  const lanes *q = f.q;
  f.per_angle = 1 / sqrt((N == 5 ? 3 : 4) * larger(product(q, q), least_size * least_size));
#if N == 5
  const double r3 = sqrt(3.);
  const lanes turn[3][5] = {{q[4], r3 * q[4], -q[3], q[2], -q[0] - r3 * q[1]},
                            {q[3], -r3 * q[3], q[4], r3 * q[1] - q[0], -q[2]},
                            {-2 * q[2], LANES, 2 * q[0], -q[4], q[3]}};
#else
  const lanes turn[1][2] = {{-2 * q[1], 2 * q[0]}};
#endif
  EACH(a, AXES) EACH(k, N) f.turn[a][k] = turn[a][k] * f.per_angle;
  return f;
}

// Leaves in `v` what is no turn.
INLINE void take_rotation(const Frame &f, lanes *v, lanes *turns) {
  EACH(a, AXES) turns[a] = product(f.turn[a], v);
  EACH(a, AXES) EACH(k, N) v[k] -= f.turn[a][k] * turns[a];
}

extern "C" void split(int64_t nodes, double least, const double *x, const double *rows,
                      double *parts) {
  EACH_BATCH {
    lanes v[N], turns[AXES];
    at.columns(rows, v);
    take_rotation(frame_at(at, x, least), v, turns);
    EACH(a, AXES) at.set_row(parts, a, turns[a]);
    EACH(k, N) at.set_row(parts, AXES + k, v[k]);
  }
}

// The transpose of `split`, into a row for each component.
extern "C" void join(int64_t nodes, double least, const double *x, const double *parts,
                     double *components) {
  EACH_BATCH {
    Frame f = frame_at(at, x, least);
    lanes v[N], turns[AXES];
    EACH(k, N) v[k] = at.row(parts, AXES + k);
    take_rotation(f, v, turns);
    EACH(a, AXES) turns[a] = at.row(parts, a);
    EACH(a, AXES) EACH(k, N) v[k] += f.turn[a][k] * turns[a];
    EACH(k, N) at.set_row(components, k, v[k]);
  }
}

// Divides by diagonal + weight × curvature. `curvatures` has those along and across Q, each as a
// quadratic in |Q| and its least value.
extern "C" void divide(int64_t nodes, double least, const double *x, const double *diagonal,
                       const double *weight, const double *curvatures, const double *rest,
                       double *quotient) {
  EACH_BATCH {
    lanes q[N], v[N], inverse[2];
    at.columns(x, q);
    EACH(k, N) v[k] = at.row(rest, k);
    lanes square = product(q, q), size = sqrt(square);
    EACH(m, 2) {
      const double *c = curvatures + 4 * m;
      lanes curvature = larger(c[0] + size * (c[1] + size * c[2]), c[3]);
      inverse[m] = 1 / (at.row(diagonal, 0) + at.row(weight, 0) * curvature);
    }
    lanes along = product(q, v) * (inverse[0] - inverse[1]) / larger(square, least * least);
    EACH(k, N) at.set_row(quotient, k, inverse[1] * v[k] + along * q[k]);
  }
}

// x + change to first order, but with the turn made by a rotation, which keeps the order.
extern "C" void move(int64_t nodes, double least, const double *x, const double *change,
                     double *moved) {
  EACH_BATCH {
    Frame f = frame_at(at, x, least);
    lanes v[N], w[AXES], square = {};
    at.columns(change, v);
    take_rotation(f, v, w);
    EACH(a, AXES) w[a] *= f.per_angle, square += w[a] * w[a];
    EACH(k, N) v[k] += f.q[k];
    // Cayley's rotation, R = I + (W + W²/2)/(1 + |w|²/4), needs no sine.
    lanes g = 1 / (1 + square / 4), keep = 1 - g * square / 2;
#if N == 5
    const double s = sqrt(0.5), t = sqrt(1 / 6.);
    lanes Q[3][3] = {{s * v[0] - t * v[1], s * v[2], s * v[3]},
                     {s * v[2], -s * v[0] - t * v[1], s * v[4]},
                     {s * v[3], s * v[4], 2 * t * v[1]}};
    lanes W[3][3] = {{LANES, -w[2], w[1]}, {w[2], LANES, -w[0]}, {-w[1], w[0], LANES}};
    lanes R[3][3], RQ[3][3] = {}, P[3][3] = {};
    EACH(a, 3) EACH(b, 3) R[a][b] = (a == b ? keep : LANES) + g * (W[a][b] + w[a] * w[b] / 2);
    EACH(a, 3) EACH(b, 3) EACH(c, 3) RQ[a][b] += R[a][c] * Q[c][b];
    EACH(a, 3) EACH(b, 3) EACH(c, 3) P[a][b] += RQ[a][c] * R[b][c];
    lanes turned[5] = {s * (P[0][0] - P[1][1]), 3 * t * P[2][2], P[0][1] / s, P[0][2] / s,
                       P[1][2] / s};
#else
    lanes cosine = keep * keep - g * g * square, sine = 2 * keep * g * w[0];
    lanes turned[2] = {cosine * v[0] - sine * v[1], sine * v[0] + cosine * v[1]};
#endif
    // A node that is not turned keeps its very bits, as prescribed values must.
    EACH(k, N) v[k] = square > 0 ? turned[k] : v[k];
    _Pragma("GCC unroll 1") EACH_LANE {
      int64_t row = at.node(lane) * COLUMNS;
      EACH(k, COLUMNS) moved[row + k] = x[row + k] + change[row + k];
      EACH(k, N) moved[row + FIRST + k] = v[k][lane];
    }
  }
}
