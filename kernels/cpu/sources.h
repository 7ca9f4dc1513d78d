// Where a group of rows comes from: a matrix in memory, or a process. Both fill time-major tiles.
#pragma once
#include "../processes.h"
#include "../requests.h"
#include "simd.h"

namespace gpuvar {

// Steps handled at a time: 16 KiB of the widest lanes, so a segment stays in the first-level cache.
constexpr Index kSegment = 128;
// A tile of the longest rows fits the second-level cache, and the ring takes a small part of it.
constexpr Index kLongestTile = 4096, kRingSteps = 1024;

GPUVAR_INLINE Index smaller(Index a, Index b) { return a < b ? a : b; }

GPUVAR_INLINE void fetch(Word address) {
  __builtin_prefetch(reinterpret_cast<const void*>(address), 0, 2);
}

// Memory to fetch a line at a time, so that it arrives while the arithmetic runs.
struct Prefetch {
  Word address = 0;
  Word advance = 0;

  // Calls step(t) for t = 0 .. count - 1, with a fetch for every four.
  template <class Step>
  GPUVAR_INLINE void during(Index count, Step step) {
    const Word by = advance;
    Word at = address;
    Index t = 0;
    for (; t + 4 <= count; t += 4, at += by) {
      fetch(at);
      step(t);
      step(t + 1);
      step(t + 2);
      step(t + 3);
    }
    for (; t < count; ++t) step(t);
    address = at;
  }
};

#define GPUVAR_STEP(t) [&](Index t) __attribute__((always_inline))

template <class T>
class Source {
 public:
  // Moves to the rows from `row` on. Lanes past the last row hold values that are never stored.
  virtual void select(Index row) = 0;
  virtual void read(Index start, Index count, T* tile) = 0;
  virtual bool can_reread() const { return false; }
  // The next group's memory, spread over this many steps.
  virtual Prefetch upcoming(Index) const { return {Word(this), 0}; }

 protected:
  ~Source() = default;
};

template <class T, class Value>
class MatrixSource final : public Source<T> {
  static constexpr int kLanes = Lane<T>::count;
  const Matrix<Value> matrix;
  const Value* rows[kLanes];
  Index rows_left = 0;

  GPUVAR_INLINE void transpose_block(Index start, Pack* tile) const {
    Doubles block[kWidth];
    GPUVAR_UNROLL
    for (int i = 0; i < kWidth; ++i) block[i] = load(rows[i] + start);
    transpose(block);
    GPUVAR_UNROLL
    for (int i = 0; i < kWidth; ++i) tile[i].low = block[i];
    GPUVAR_UNROLL
    for (int i = 0; i < kWidth; ++i) block[i] = load(rows[kWidth + i] + start);
    transpose(block);
    GPUVAR_UNROLL
    for (int i = 0; i < kWidth; ++i) tile[i].high = block[i];
  }

  // The first and last blocks may overlap their neighbours, so that those between are aligned.
  void read_by_transposing(Index start, Index count, Pack* tile) const {
    const Index misalignment = Word(rows[0] + start) / sizeof(Value) % kWidth;
    for (Index edge = -misalignment; edge < count; edge += kWidth) {
      const Index t = edge < 0 ? 0 : smaller(edge, count - kWidth);
      if (matrix.n > kLongestTile && (edge + misalignment) % 8 == 0) {
        GPUVAR_UNROLL
        for (const Value* row : rows) fetch(Word(row + start + t) + kSegment * sizeof(Value));
      }
      transpose_block(start + t, tile + t);
    }
  }

  void read_time_major(Index start, Index count, Pack* tile) const {
    for (Index t = 0; t < count; ++t) {
      const Value* values = rows[0] + (start + t) * matrix.time_stride;
      // No hardware prefetcher follows a stride this long.
      const Word later = Word(values) + Word(12 * matrix.time_stride * Index(sizeof(Value)));
      for (Word byte = 0; byte < kLanes * sizeof(Value) + 63; byte += 64) {
        fetch(later + byte);
      }
      tile[t] = Pack(load(values), load(values + kWidth));
    }
  }

 public:
  explicit MatrixSource(const Matrix<Value>& m) : matrix(m) {}

  void select(Index row) override {
    rows_left = matrix.rows - row;
    for (int i = 0; i < kLanes; ++i) {
      rows[i] = matrix.data + smaller(row + i, matrix.rows - 1) * matrix.row_stride;
    }
  }

  void read(Index start, Index count, T* tile) override {
    if constexpr (kLanes > 1) {
      if (matrix.row_stride == 1 && rows_left >= kLanes) return read_time_major(start, count, tile);
      if (matrix.time_stride == 1 && count >= kWidth)
        return read_by_transposing(start, count, tile);
    }
    for (Index t = 0; t < count; ++t) {
      double values[kLanes];
      for (int i = 0; i < kLanes; ++i) values[i] = rows[i][(start + t) * matrix.time_stride];
      __builtin_memcpy(static_cast<void*>(tile + t), values, sizeof values);
    }
  }

  bool can_reread() const override { return true; }

  Prefetch upcoming(Index steps) const override {
    const bool adjacent = matrix.time_stride == 1 && matrix.row_stride >= matrix.n &&
                          matrix.row_stride <= 2 * matrix.n;
    if (!adjacent || rows_left <= kLanes || matrix.n > kLongestTile)
      return Source<T>::upcoming(steps);
    const Index bytes = kLanes * matrix.row_stride * Index(sizeof(Value));
    return {Word(rows[0]) + Word(bytes), Word(4 * bytes / steps)};
  }
};

// Must be read in order, a segment at a time, into a tile with room for a whole segment.
template <class T, class Process>
class ProcessSource final : public Source<T> {
  using Bits = typename Lane<T>::Bits;
  const Paths paths;
  Stream<T> stream;
  Process process;

 public:
  explicit ProcessSource(const Paths& p)
      : paths(p), stream{p.seed, Bits(p.first)}, process(p.parameters, stream) {}

  void select(Index row) override {
    Word numbers[Lane<T>::count];
    for (int i = 0; i < Lane<T>::count; ++i) numbers[i] = paths.first + Word(row + i);
    __builtin_memcpy(static_cast<void*>(&stream.replication), numbers, sizeof numbers);
    process = Process(paths.parameters, stream);
  }

  // Two short loops overlap their iterations better than one long one.
  void read(Index start, Index count, T* tile) override {
    const Stream<T> draws = stream;
    for (Index t = 0; t < count; t += 2) draws.uniforms(Word(start + t) / 2, tile[t], tile[t + 1]);
    Process local = process;
    for (Index t = 0; t < count; t += 2) {
      T even = tile[t], odd = tile[t + 1];
      local.make_shocks(even, odd);
      tile[t] = local.step(even);
      tile[t + 1] = local.step(odd);
    }
    process = local;
  }
};

}  // namespace gpuvar
