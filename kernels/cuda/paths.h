// Simulates processes on the GPU. A block is one warp, and each thread makes one path. Values pass
// through a tile in shared memory, so that global stores coalesce.
#pragma once
#include "../operations.h"
#include "../processes.h"
#include "../requests.h"

namespace gpuvar {

constexpr int kWarp = 32;

// The extra column avoids bank conflicts between paths that walk along the tile together.
using Tile = double[kWarp][kWarp + 1];

GPUVAR_INLINE Index first_row() { return Index(blockIdx.x) * kWarp; }
GPUVAR_INLINE Index thread_row() { return first_row() + threadIdx.x; }
GPUVAR_INLINE int steps_before(Index end, Index start) {
  return end - start < kWarp ? int(end - start) : kWarp;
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
  const Stream<double> stream{paths.seed, paths.first + Word(thread_row())};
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

// Returns the value of a traced process's draw in an even or an odd step.
GPUVAR_INLINE double draw_value(const Stream<double>& stream, Draw kind, Index draw, Word pair,
                                bool is_odd) {
  double even, odd;
  stream.uniforms(draw_counter(draw, pair), even, odd);
  make_draws(kind, even, odd);
  return is_odd ? odd : even;
}

// Does the same with half the work: an even step saves the value for the odd step after it.
GPUVAR_INLINE double draw_value(const Stream<double>& stream, Draw kind, Index draw, Word pair,
                                bool is_odd, double& saved) {
  if (is_odd) return saved;
  double even;
  stream.uniforms(draw_counter(draw, pair), even, saved);
  make_draws(kind, even, saved);
  return even;
}

// gpuvar/_processes/tracing/cuda.py generates `Steps`. The first parameter is the burn-in.
template <class Steps>
GPUVAR_INLINE void simulate_traced(const Paths& paths, double* out) {
  __shared__ Tile tile;
  const Stream<double> stream{paths.seed, paths.first + Word(thread_row())};
  const Index burn_in = Index(paths.parameters[0]);
  Steps steps = {};
  steps.start(stream, kStartCounter, false);
#pragma unroll 1
  for (Index time = 0; time < burn_in + paths.n; ++time) {
    const double value = steps.step(stream, Word(time) / 2, time & 1);
    const Index t = time - burn_in;
    if (t < 0) continue;
    const int position = int(t) & (kWarp - 1);
    tile[threadIdx.x][position] = value;
    if (position == kWarp - 1 || t == paths.n - 1) store(tile, paths, t - position, out);
  }
}

}  // namespace gpuvar
