// The GPU driver of statistics. A block is one warp, and takes 32 rows or segments: a thread to
// each. Values pass through tiles in shared memory, so that global loads coalesce.
#pragma once
#include "../statistics.h"
#include "../tuned.h"
#include "block.h"

namespace gpuvar {

// With two tiles this wide, 16 warps fit an SM.
constexpr int kWarp = 32, kSteps = 16;

// The spare column puts each lane's walk along the tile in a different bank.
using Tile = double[kWarp][kSteps + 1];

GPUVAR_INLINE double widened(double x) { return x; }
GPUVAR_INLINE double widened(float x) {
#ifdef __CUDACC__
  double wide;  // CuPy's flags would make a plain cast flush the smallest floats to zero
  asm("cvt.f64.f32 %0, %1;" : "=d"(wide) : "f"(x));
  return wide;
#else
  return x;
#endif
}

// Values of the rows from the time `origin` on. Strides count elements.
template <class Value>
struct MatrixTerm {
  const Value* data;
  Index row_stride, time_stride, origin;
};

// The lanes of a launch: whole rows of n values, or else CUT into segments of at most that many.
// They are ACROSS if neighbouring rows are closer in memory than neighbouring times.
template <class Value, bool CUT, bool ACROSS>
struct Lanes {
  MatrixTerm<Value> own, earlier;  // the second has the lagged values
  Index rows, n;
  const double* edges;  // of the segments of this launch
  Index segments;
  // A value counts as zero before the time `floor`, or more than `halo` before its segment.
  Index floor, halo;
  Index places_a_row;  // in each output
};

// The steps at which a lane has values, and the address that its value at step 0 would have.
struct Span {
  Word address;
  int from, count;

  GPUVAR_INLINE bool has(int t) const { return unsigned(t - from) < unsigned(count); }
};

// A thread's work. Those past the last lane repeat it, and store nothing.
template <class Value, bool CUT, bool ACROSS>
struct Worker {
  const Lanes<Value, CUT, ACROSS>& all;
  Index row, segment = 0, start = 0;
  int length, last;  // the latter is the block's last thread with a lane of its own

  GPUVAR_INLINE explicit Worker(const Lanes<Value, CUT, ACROSS>& lanes)
      : all(lanes), length(int(lanes.n)) {
    const Index first = Index(blockIdx.x) * kWarp, count = all.rows * (CUT ? all.segments : 1);
    last = int(count - first < kWarp ? count - first : kWarp) - 1;
    row = first + (has_lane() ? int(threadIdx.x) : last);
    if (!CUT) return;
    segment = ACROSS ? row / all.rows : row % all.segments;
    row = ACROSS ? row % all.rows : row / all.segments;
    start = Index(all.edges[segment]);
    length = int(Index(all.edges[segment + 1]) - start);
  }
  GPUVAR_INLINE bool has_lane() const { return int(threadIdx.x) <= last; }
  GPUVAR_INLINE Index place() const { return CUT ? row * all.places_a_row + segment : row; }
  GPUVAR_INLINE Index places() const { return CUT ? all.rows * all.places_a_row : all.rows; }
  GPUVAR_INLINE const MatrixTerm<Value>& piece(bool is_lagged) const {
    return CUT && is_lagged ? all.earlier : all.own;
  }

  // Of its values `lag` steps back, for the steps before `end`.
  GPUVAR_INLINE Span span(bool is_lagged, Index lag, int end) const {
    const MatrixTerm<Value>& p = piece(is_lagged);
    const Index offset = row * p.row_stride + (start - lag - p.origin) * p.time_stride;
    const Index reach = start - all.floor < all.halo ? start - all.floor : all.halo;
    const Index from = lag - reach, to = length + lag < end ? length + lag : end;
    const Index first = from < 0 ? 0 : from < to ? from : to;
    return {Word(p.data) + Word(offset) * sizeof(Value), int(first), int(to - first)};
  }

  // Loads the block's values from step `t` on. Neighbouring threads read neighbouring addresses.
  // `spans` has every thread's, if they are CUT.
  GPUVAR_INLINE void stage(Tile& tile, bool is_lagged, Span own, const Span* spans, int t) const {
    const Index by_time = piece(is_lagged).time_stride * Index(sizeof(Value));
    const Index by_row = all.own.row_stride * Index(sizeof(Value));
    const int self = threadIdx.x, lane = ACROSS ? self : self / kSteps,
              step = ACROSS ? 0 : self % kSteps;
    constexpr int kLanesAtOnce = ACROSS ? 0 : kWarp / kSteps, kStepsAtOnce = ACROSS ? 1 : 0;
    const Word along = Word((t + step) * by_time);
    Word address =
        own.address + along + (ACROSS ? 0 : Word((lane - (has_lane() ? self : last)) * by_row));
    double values[kSteps];
    GPUVAR_UNROLL
    for (int k = 0; k < kSteps; ++k, address += Word(ACROSS ? by_time : kLanesAtOnce * by_row)) {
      const int i = lane + k * kLanesAtOnce, j = step + k * kStepsAtOnce;
      const Span theirs = CUT && !ACROSS ? spans[i] : own;
      const Word at = CUT && !ACROSS ? theirs.address + along : address;
      values[k] = theirs.has(t + j) && k * kLanesAtOnce <= last - lane
                      ? widened(__ldg(reinterpret_cast<const Value*>(at)))
                      : 0.0;
    }
    GPUVAR_UNROLL
    for (int k = 0; k < kSteps; ++k)
      tile[lane + k * kLanesAtOnce][step + k * kStepsAtOnce] = values[k];
  }
};

GPUVAR_INLINE int smaller(int a, int b) { return a < b ? a : b; }

template <class Value, bool CUT, bool ACROSS>
GPUVAR_INLINE void row_means(const Lanes<Value, CUT, ACROSS>& all, double* out) {
  __shared__ Tile tile;
  __shared__ Span spans[CUT ? kWarp : 1];
  const Worker<Value, CUT, ACROSS> worker(all);
  const Span own = worker.span(false, 0, worker.length);
  if (CUT) spans[threadIdx.x] = own;
  double first = 0.0, total = 0.0;
#pragma unroll 1
  for (int start = 0; start < int(all.n); start += kSteps) {
    __syncthreads();
    worker.stage(tile, false, own, spans, start);
    __syncthreads();
    if (start == 0) first = tile[threadIdx.x][0];
    double sum = 0.0;
#pragma unroll 1
    for (int j = 0; j < smaller(kSteps, worker.length - start); ++j) {
      sum += tile[threadIdx.x][j] - first;
    }
    total += sum;
  }
  if (!worker.has_lane()) return;
  out[kFirstValue * worker.places() + worker.place()] = first;
  out[kShift * worker.places() + worker.place()] = total / double(worker.length);
}

// A thread's column of a (values, threads) array, so that its warp's loads and stores coalesce.
struct Scratch {
  double* first;
  Index threads;

  GPUVAR_INLINE double& operator[](Index i) const { return first[i * threads]; }
  GPUVAR_INLINE Scratch operator+(Index i) const { return {first + i * threads, threads}; }
};

// A statistic, the tile that holds its lagged values (0 if it has none), and whether it ends
// before the others.
template <class Statistic, int TILE, bool ENDS_EARLY>
struct Use {};

template <class Statistic, class = void>
constexpr bool kHasPlainSteps = false;
template <class Statistic>
constexpr bool kHasPlainSteps<Statistic, decltype(void(&Statistic::plain_step))> = true;

// Statistics that advance together in one loop, each with its state in registers.
template <class... Uses>
struct Fused {
  GPUVAR_INLINE Fused(const Request*, Scratch, int) {}
  GPUVAR_INLINE bool is_plain_tile(int) const { return true; }
  GPUVAR_INLINE void plain_step(int, const double*) {}
  GPUVAR_INLINE void step(int, const double*) {}
  GPUVAR_INLINE void finish(const Request*, double*, Index) const {}
};

template <class Statistic, int TILE, bool ENDS_EARLY, class... Others>
struct Fused<Use<Statistic, TILE, ENDS_EARLY>, Others...> {
  Statistic statistic;
  int end;
  Fused<Others...> others;

  // The requests are for the longest segment, and this one is `shorter`.
  GPUVAR_INLINE Fused(const Request* r, Scratch scratch, int shorter)
      : statistic(*r), end(int(r->end) - shorter), others(r + 1, scratch + r->scratch, shorter) {
    lend(statistic, scratch);
  }
  GPUVAR_INLINE bool is_plain_tile(int start) const {
    bool is_plain = start + kSteps <= end;
    if constexpr (kHasPlainSteps<Statistic>) is_plain &= statistic.are_plain(kSteps);
    return is_plain & others.is_plain_tile(start);
  }
  GPUVAR_INLINE void plain_step(int t, const double* values) {
    if constexpr (kHasPlainSteps<Statistic>) {
      statistic.plain_step(t, values[0], values[TILE]);
    } else {
      statistic.step(t, values[0], values[TILE]);
    }
    others.plain_step(t, values);
  }
  GPUVAR_INLINE void step(int t, const double* values) {
    if (!ENDS_EARLY || t < end) statistic.step(t, values[0], values[TILE]);
    others.step(t, values);
  }
  GPUVAR_INLINE void finish(const Request* r, double* out, Index places) const {
    statistic.finish([=](int i, double value) { out[(r->column + i) * places] = value; });
    others.finish(r + 1, out, places);
  }
};

// A value for each row and segment, either of which may share one.
struct Table {
  const double* data;
  Index by_row, by_segment;
};

// For a tile at an end of its lane, which spares the loop over values from asking where it is.
GPUVAR_INLINE void centre_with_zeros(double* values, Span span, int start, double first,
                                     double shift) {
#pragma unroll 1
  for (int j = 0; j < kSteps; ++j)
    values[j] = span.has(start + j) ? (values[j] - first) - shift : 0.0;
}

// Tile k holds the values lags[k] steps back; lags[0] is 0.
template <int TILES, class... Uses, class Value, bool CUT, bool ACROSS>
GPUVAR_INLINE void row_statistics(const Lanes<Value, CUT, ACROSS>& all, Table firsts, Table shifts,
                                  const Request* requests, const Index (&lags)[TILES], Index end,
                                  double* scratch, double* out) {
  __shared__ Tile tiles[TILES];
  __shared__ Span spans[TILES][CUT ? kWarp : 1];
  const Worker<Value, CUT, ACROSS> worker(all);
  const double first = firsts.data[worker.row * firsts.by_row + worker.segment * firsts.by_segment];
  const double shift = shifts.data[worker.row * shifts.by_row + worker.segment * shifts.by_segment];
  const int shorter = int(all.n) - worker.length, own_end = int(end) - shorter;
  Span own[TILES];
  GPUVAR_UNROLL
  for (int k = 0; k < TILES; ++k) {
    own[k] = worker.span(k > 0, lags[k], own_end);
    if (CUT) spans[k][threadIdx.x] = own[k];
  }
  const Scratch column{scratch + Index(blockIdx.x) * kWarp + threadIdx.x, Index(gridDim.x) * kWarp};
  Fused<Uses...> fused(requests, column, shorter);
#pragma unroll 1
  for (int start = 0; start < int(end); start += kSteps) {
    __syncthreads();
    GPUVAR_UNROLL
    for (int k = 0; k < TILES; ++k) worker.stage(tiles[k], k > 0, own[k], spans[k], start);
    __syncthreads();
    double firsts_left[TILES], shifts_left[TILES];
    GPUVAR_UNROLL
    for (int k = 0; k < TILES; ++k) {
      const bool is_full = own[k].has(start) && own[k].has(start + kSteps - 1);
      if (!is_full) centre_with_zeros(tiles[k][threadIdx.x], own[k], start, first, shift);
      firsts_left[k] = is_full ? first : 0.0;
      shifts_left[k] = is_full ? shift : 0.0;
    }
    double values[TILES];
    const auto centred = [&](int j) {
      GPUVAR_UNROLL
      for (int k = 0; k < TILES; ++k) {
        values[k] = (tiles[k][threadIdx.x][j] - firsts_left[k]) - shifts_left[k];
      }
      return values;
    };
    if (fused.is_plain_tile(start)) {
#pragma unroll 4
      for (int j = 0; j < kSteps; ++j) fused.plain_step(start + j, centred(j));
    } else {
#pragma unroll 1
      for (int j = 0; j < smaller(kSteps, own_end - start); ++j) fused.step(start + j, centred(j));
    }
  }
  if (worker.has_lane()) fused.finish(requests, out + worker.place(), worker.places());
}

// Auto()'s fit of long rows' batch means, with a block to each row of the contiguous `x` in turn.
GPUVAR_INLINE void tune_by_block(const double* x, Index rows, const Request& request,
                                 Index own_scratch, double* scratch, double* out) {
  double* means = scratch + blockIdx.x * (request.scratch + own_scratch * Block::kSize);
  for (Index row = blockIdx.x; row < rows; row += gridDim.x) {
    for (Index t = Block::rank(); t < request.end; t += Block::kSize) {
      means[t] = x[row * request.end + t];
    }
    Block::wait();
    AutoSpectrum<double, Scratch, Block> spectrum(request);
    spectrum.keep_in({means, 1}, {means + request.scratch + Block::rank(), Block::kSize});
    spectrum.finish([=](int i, double value) {
      if (Block::rank() == 0) out[i * rows + row] = value;
    });
    Block::wait();
  }
}

}  // namespace gpuvar
