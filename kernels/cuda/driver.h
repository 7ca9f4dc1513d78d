// The GPU driver. A block is one warp, and takes 32 rows or stretches: a thread to each. Values
// pass through 32 x 32 tiles in shared memory, so that global loads and stores coalesce.
#pragma once
#include "../operations.h"
#include "../processes.h"
#include "../statistics.h"
#include "../tuned.h"

namespace gpuvar {

constexpr int kWarp = 32;

// The spare column puts each row's walk along the tile in a different bank.
using Tile = double[kWarp][kWarp + 1];

GPUVAR_INLINE Index first_row() { return Index(blockIdx.x) * kWarp; }
GPUVAR_INLINE Index own_row() { return first_row() + threadIdx.x; }
GPUVAR_INLINE int steps_before(Index end, Index start) {
  return end - start < kWarp ? int(end - start) : kWarp;
}

template <class Value>
GPUVAR_INLINE double value_or_zero(const Matrix<Value>& m, Index row, Index t) {
  const bool inside = row < m.rows && t >= 0 && t < m.n;
  return inside ? double(m.row(row)[t * m.time_stride]) : 0.0;
}

// Loads the block's values from `start` on, and zeros where there are none. Neighbouring threads
// read along whichever axis is the closer in memory.
template <class Value>
GPUVAR_INLINE void stage(Tile& tile, const Stretches<Value>& all, Index start) {
  const Matrix<Value>& m = all.own;
  const Index row_gap = m.row_stride < 0 ? -m.row_stride : m.row_stride;
  const Index time_gap = m.time_stride < 0 ? -m.time_stride : m.time_stride;
  const bool along_time = time_gap <= row_gap;
#pragma unroll 8
  for (int k = 0; k < kWarp; ++k) {
    const int i = along_time ? k : int(threadIdx.x), j = along_time ? int(threadIdx.x) : k;
    const Index row = first_row() + i, t = start + j;
    tile[i][j] = all.lead && t < 0 ? value_or_zero(all.earlier, row, t + all.lead)
                                   : value_or_zero(m, row, t);
  }
}

template <class Value>
GPUVAR_INLINE void row_means(const Stretches<Value>& all, double* out) {
  const Matrix<Value>& m = all.own;
  __shared__ Tile tile;
  double first = 0.0, total = 0.0;
  for (Index start = 0; start < m.n; start += kWarp) {
    stage(tile, all, start);
    __syncthreads();
    if (start == 0) first = tile[threadIdx.x][0];
    double sum = 0.0;
#pragma unroll 1
    for (int j = 0; j < steps_before(m.n, start); ++j) sum += tile[threadIdx.x][j] - first;
    total += sum;
    __syncthreads();
  }
  if (own_row() >= m.rows) return;
  out[kFirstValue * m.rows + own_row()] = first;
  out[kShift * m.rows + own_row()] = total / double(m.n);
}

// A thread's column of a (values, threads) array, so that its warp's loads and stores coalesce.
struct Scratch {
  double* first;
  Index threads;

  GPUVAR_INLINE double& operator[](Index i) const { return first[i * threads]; }
  GPUVAR_INLINE Scratch operator+(Index i) const { return {first + i * threads, threads}; }
};

// A statistic, and the tile that holds its lagged values (0 if it has none).
template <class Statistic, int TILE>
struct Use {};

// Statistics that advance together in one loop, each with its state in registers.
template <class... Uses>
struct Fused {
  GPUVAR_INLINE Fused(const Request*, Scratch) {}
  GPUVAR_INLINE void step(Index, const double*) {}
  GPUVAR_INLINE void finish(const Request*, double*, Index) const {}
};

template <class Statistic, int TILE, class... Others>
struct Fused<Use<Statistic, TILE>, Others...> {
  Statistic statistic;
  Index end;
  Fused<Others...> others;

  GPUVAR_INLINE Fused(const Request* r, Scratch scratch)
      : statistic(*r), end(r->end), others(r + 1, scratch + r->scratch) {
    lend(statistic, scratch);
  }
  GPUVAR_INLINE void step(Index t, const double* values) {
    if (t < end) statistic.step(t, values[0], values[TILE]);
    others.step(t, values);
  }
  GPUVAR_INLINE void finish(const Request* r, double* out, Index rows) const {
    statistic.finish([=](int i, double value) { out[(r->column + i) * rows] = value; });
    others.finish(r + 1, out, rows);
  }
};

// Runs once `out` has the centres. Tile k holds the values lags[k] steps back; lags[0] is 0.
template <int TILES, class... Uses, class Value>
GPUVAR_INLINE void row_statistics(const Stretches<Value>& all, const Request* requests,
                                  const Index (&lags)[TILES], Index end, double* scratch,
                                  double* out) {
  __shared__ Tile tiles[TILES];
  const Matrix<Value>& m = all.own;
  const bool has_row = own_row() < m.rows;
  const double first = has_row ? out[kFirstValue * m.rows + own_row()] : 0.0;
  const double shift = has_row ? out[kShift * m.rows + own_row()] : 0.0;
  Fused<Uses...> fused(requests, {scratch + own_row(), Index(gridDim.x) * kWarp});
  for (Index start = 0; start < end; start += kWarp) {
    GPUVAR_UNROLL
    for (int k = 0; k < TILES; ++k) stage(tiles[k], all, start - lags[k]);
    __syncthreads();
#pragma unroll 1
    for (int j = 0; j < steps_before(end, start); ++j) {
      double values[TILES];
      GPUVAR_UNROLL
      for (int k = 0; k < TILES; ++k) {
        const Index t = start + j - lags[k];
        values[k] = t >= -all.lead && t < m.n ? (tiles[k][threadIdx.x][j] - first) - shift : 0.0;
      }
      fused.step(start + j, values);
    }
    __syncthreads();
  }
  if (has_row) fused.finish(requests, out + own_row(), m.rows);
}

GPUVAR_INLINE void store(const Tile& tile, const Paths& paths, Index start, double* out) {
  __syncthreads();
  const Index t = start + threadIdx.x;
  for (int i = 0; t < paths.n && i < steps_before(paths.rows, first_row()); ++i) {
    out[(first_row() + i) * paths.n + t] = tile[i][threadIdx.x];
  }
  __syncthreads();
}

template <class Process>
GPUVAR_INLINE void simulate(const Paths& paths, double* out) {
  __shared__ Tile tile;
  const Stream<double> stream{paths.seed, paths.first + Word(own_row())};
  Process process(paths.parameters, stream);
  for (Index start = 0; start < paths.n; start += kWarp) {
#pragma unroll 1
    for (int j = 0; j < steps_before(paths.n, start); j += 2) {
      double even, odd;
      stream.uniforms(Word(start + j) / 2, even, odd);
      process.make_shocks(even, odd);
      tile[threadIdx.x][j] = process.step(even);
      tile[threadIdx.x][j + 1] = process.step(odd);
    }
    store(tile, paths, start, out);
  }
}

// A traced process's draw, in an even step or an odd one.
GPUVAR_INLINE double drawn(const Stream<double>& stream, Draw kind, Index draw, Word pair,
                           bool is_odd) {
  double even, odd;
  stream.uniforms(counter_of(draw, pair), even, odd);
  make_draws(kind, even, odd);
  return is_odd ? odd : even;
}

// The same, with the odd step's value kept from the step before.
GPUVAR_INLINE double drawn(const Stream<double>& stream, Draw kind, Index draw, Word pair,
                           bool is_odd, double& kept) {
  if (is_odd) return kept;
  double even;
  stream.uniforms(counter_of(draw, pair), even, kept);
  make_draws(kind, even, kept);
  return even;
}

// `Steps` is from gpuvar/_processes/tracing/cuda.py. The first parameter is the burn-in.
template <class Steps>
GPUVAR_INLINE void simulate_traced(const Paths& paths, double* out) {
  __shared__ Tile tile;
  const Stream<double> stream{paths.seed, paths.first + Word(own_row())};
  const Index burn_in = Index(paths.parameters[0]);
  Steps steps = {};
  steps.start(stream, kStartCounter, false);
#pragma unroll 1
  for (Index time = 0; time < burn_in + paths.n; ++time) {
    const double value = steps.step(stream, Word(time) / 2, time & 1);
    const Index t = time - burn_in;
    if (t < 0) continue;
    const int place = int(t) & (kWarp - 1);
    tile[threadIdx.x][place] = value;
    if (place == kWarp - 1 || t == paths.n - 1) store(tile, paths, t - place, out);
  }
}

}  // namespace gpuvar
