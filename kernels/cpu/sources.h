// Where a group of rows comes from: a matrix in memory, or a process. Both fill time-major tiles.
#pragma once
#include <new>

#include "../processes.h"
#include "../requests.h"
#include "packed_philox.h"
#include "simd.h"

namespace gpuvar {

// Steps handled at a time: 16 KiB of the widest lanes, so a time block stays in the first-level
// cache.
constexpr Index kTimeBlock = 128;
// A tile of the longest rows fits the second-level cache, and the ring takes a small part of it.
constexpr Index kLongestTile = 4096, kLongestRing = 1024;

GPUVAR_INLINE Index smaller(Index a, Index b) { return a < b ? a : b; }

// Uninitialised, aligned storage. Standard containers would be shared between the builds.
template <class Item>
class Buffer {
  static constexpr std::align_val_t kAlignment{128};

 public:
  Item* const items;

  explicit Buffer(Index count)
      : items(static_cast<Item*>(operator new(sizeof(Item) * count, kAlignment, std::nothrow))) {}
  Buffer(const Buffer&) = delete;
  ~Buffer() { operator delete(items, kAlignment); }
};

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

// What is taken off a row's values: its first, and then the mean of what is left.
template <class T>
struct Centre {
  T first = 0.0, shift = 0.0;

  GPUVAR_INLINE T operator()(T x) const { return (x - first) - shift; }
};

template <class T>
class Source {
 public:
  // Moves to the rows from `row` on. Lanes past the last row hold values that are never stored.
  virtual void select(Index row) = 0;
  virtual void read(Index start, Index count, T* tile) = 0;
  virtual void read_centred(Index start, Index count, T* tile, const Centre<T>& centre) {
    read(start, count, tile);
    for (Index t = 0; t < count; ++t) tile[t] = centre(tile[t]);
  }
  virtual bool can_reread() const { return false; }
  // The selected rows, if they are already a whole tile. It serves as the tile, so is not read.
  virtual T* held() const { return nullptr; }
  // The next group's memory, spread over this many steps.
  virtual Prefetch upcoming(Index) const { return {Word(this), 0}; }

 protected:
  ~Source() = default;
};

template <class T, class Value>
class MatrixSource final : public Source<T> {
  static constexpr int kLanes = Lane<T>::count;
  const Matrix<Value> matrix;
  const bool fetches_own_rows;  // as it reads them, and not a group ahead
  const Value* rows[kLanes] = {};
  Index next_row = 0;
  bool is_time_major = false;

  // `finish` takes a vector of values, and whether it is the high half of its Pack.
  template <class Finish>
  GPUVAR_INLINE void transpose_block(Index start, Pack* tile, Finish finish) const {
    Doubles block[kWidth];
    GPUVAR_UNROLL
    for (int i = 0; i < kWidth; ++i) block[i] = load(rows[i] + start);
    transpose(block);
    GPUVAR_UNROLL
    for (int i = 0; i < kWidth; ++i) tile[i].low = finish(block[i], false);
    GPUVAR_UNROLL
    for (int i = 0; i < kWidth; ++i) block[i] = load(rows[kWidth + i] + start);
    transpose(block);
    GPUVAR_UNROLL
    for (int i = 0; i < kWidth; ++i) tile[i].high = finish(block[i], true);
  }

  bool transposes(Index count) const {
    return !is_time_major && matrix.time_stride == 1 && count >= kWidth;
  }

  // The first and last blocks may overlap their neighbours, so that those between are aligned.
  template <class Finish>
  void read_by_transposing(Index start, Index count, Pack* tile, Finish finish) const {
    const Index misalignment = Word(rows[0] + start) / sizeof(Value) % kWidth;
    for (Index edge = -misalignment; edge < count; edge += kWidth) {
      const Index t = edge < 0 ? 0 : smaller(edge, count - kWidth);
      if (fetches_own_rows && (edge + misalignment) % 8 == 0) {
        GPUVAR_UNROLL
        for (const Value* row : rows) fetch(Word(row + start + t) + kTimeBlock * sizeof(Value));
      }
      transpose_block(start + t, tile + t, finish);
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
      tile[t] = load_pack(values);
    }
  }

 public:
  MatrixSource(const Matrix<Value>& m, bool fetches) : matrix(m), fetches_own_rows(fetches) {}

  void select(Index row) override {
    next_row = row + kLanes;
    is_time_major = true;
    for (int i = 0; i < kLanes; ++i) {
      rows[i] = matrix.row(smaller(row + i, matrix.rows - 1));
      is_time_major &= rows[i] - rows[0] == i;
    }
  }

  void read(Index start, Index count, T* tile) override {
    if constexpr (kLanes > 1) {
      if (is_time_major) return read_time_major(start, count, tile);
      if (transposes(count)) {
        return read_by_transposing(start, count, tile, [](Doubles x, bool) { return x; });
      }
    }
    for (Index t = 0; t < count; ++t) {
      double values[kLanes];
      for (int i = 0; i < kLanes; ++i) values[i] = rows[i][(start + t) * matrix.time_stride];
      __builtin_memcpy(static_cast<void*>(tile + t), values, sizeof values);
    }
  }

  void read_centred(Index start, Index count, T* tile, const Centre<T>& centre) override {
    if constexpr (kLanes > 1) {
      if (transposes(count)) {
        return read_by_transposing(start, count, tile, [c = centre](Doubles x, bool is_high) {
          return is_high ? (x - c.first.high) - c.shift.high : (x - c.first.low) - c.shift.low;
        });
      }
    }
    Source<T>::read_centred(start, count, tile, centre);
  }

  bool can_reread() const override { return true; }

  Prefetch upcoming(Index steps) const override {
    const bool adjacent = matrix.time_stride == 1 && matrix.row_stride >= matrix.n &&
                          matrix.row_stride <= 2 * matrix.n;
    if (!adjacent || next_row >= matrix.rows || fetches_own_rows) return Source<T>::upcoming(steps);
    const Index bytes = kLanes * matrix.row_stride * Index(sizeof(Value));
    return {Word(matrix.row(next_row)), Word(4 * bytes / steps)};
  }
};

// One that makes several groups' whole rows at once, and gives them out in order.
class HeldGroups : public Source<Pack> {
  const Buffer<Pack> tiles;
  Pack* selected = nullptr;

 protected:
  const Index n, stride, groups;

  // The stride is odd, so that the groups do not compete for the same sets of the cache.
  HeldGroups(Index length, Index count)
      : tiles(count * (length | 1)), n(length), stride(length | 1), groups(count) {}
  ~HeldGroups() = default;
  // Writes the groups from `row` on, `stride` apart.
  virtual void fill(Index row, Pack* to) = 0;

 public:
  bool allocated() const { return tiles.items != nullptr; }
  bool can_reread() const override { return true; }
  Pack* held() const override { return selected; }

  void select(Index row) override {
    const Index group = row / Lane<Pack>::count % groups;
    selected = tiles.items + group * stride;
    if (group == 0) fill(row, tiles.items);
  }

  void read(Index, Index, Pack*) override {}
};

// Rows whose values at one time lie side by side, as a sampler gives them. One group would take
// only a cache line or two from each page, at a stride that no hardware prefetcher follows.
template <class Value>
class TimeMajorSource final : public HeldGroups {
  static constexpr Index kLanes = Lane<Pack>::count, kRowsAtOnce = 64, kStepsAhead = 6;
  const Matrix<Value> matrix;

  void fill(Index row, Pack* to) override {
    const Index count = smaller(groups, (matrix.rows - row) / kLanes), apart = stride;
    const Word ahead = Word(kStepsAhead * matrix.time_stride) * sizeof(Value);
    for (Index t = 0, length = n; t < length; ++t) {
      const Value* values = matrix.data + row + t * matrix.time_stride;
      for (Index g = 0; g < count; ++g, values += kLanes) {
        fetch(Word(values) + ahead);
        if (kLanes * sizeof(Value) > 64) fetch(Word(values) + ahead + 64);
        to[g * apart + t] = load_pack(values);
      }
      fetch(Word(values) + ahead);
    }
  }

 public:
  explicit TimeMajorSource(const Matrix<Value>& m)
      : HeldGroups(m.n, kRowsAtOnce / kLanes), matrix(m) {}
};

template <class T>
GPUVAR_INLINE typename Lane<T>::Bits counting_from(Word first) {
  Word numbers[Lane<T>::count];
  for (int i = 0; i < Lane<T>::count; ++i) numbers[i] = first + Word(i);
  typename Lane<T>::Bits bits = Word(0);
  __builtin_memcpy(static_cast<void*>(&bits), numbers, sizeof numbers);
  return bits;
}

// Must be read in order, a time block at a time, into a tile with room for a whole time block.
template <class T, class Process>
class ProcessSource final : public Source<T> {
  using Bits = typename Lane<T>::Bits;
  const Paths paths;
  Stream<T> stream;
  Process process;

  // A lone path has its lanes to spare for the random numbers of later steps.
  void make_shocks(Index start, Index count, double* tile) const {
    constexpr int kLanes = Lane<Wide>::count;
    const Stream<Wide> draws{stream.seed, stream.replication};
    for (Index t = 0; t < count; t += 2 * kLanes) {
      Wide even, odd;
      draws.uniforms(counting_from<Wide>(Word(start + t) / 2), even, odd);
      process.make_shocks(even, odd);
      double shocks[2][kLanes];
      __builtin_memcpy(shocks[0], &even, sizeof even);
      __builtin_memcpy(shocks[1], &odd, sizeof odd);
      for (int i = 0; i < 2 * kLanes; ++i) tile[t + i] = shocks[i % 2][i / 2];
    }
  }

  static GPUVAR_INLINE void store_four(Wide even, Wide odd, Pack* to) {
    to[0] = even.low;
    to[1] = odd.low;
    to[2] = even.high;
    to[3] = odd.high;
  }

  // Two short loops overlap their iterations better than one long one.
  void make_shocks(Index start, Index count, Pack* tile) const {
    const Stream<Wide> draws{stream.seed, {stream.replication, stream.replication}};
    const Process local = process;
    for (Index t = 0; t < count; t += 4) {
      const Word counter = Word(start + t) / 2;
      Wide even, odd;
      draws.uniforms({counter, counter + 1}, even, odd);
      store_four(even, odd, tile + t);
    }
    for (Index t = 0; t < count; t += 4) {
      Wide even(tile[t], tile[t + 2]), odd(tile[t + 1], tile[t + 3]);
      local.make_shocks(even, odd);
      store_four(even, odd, tile + t);
    }
  }

 public:
  explicit ProcessSource(const Paths& p)
      : paths(p), stream{p.seed, Bits(p.first)}, process(p.parameters, stream) {}

  void select(Index row) override {
    stream.replication = counting_from<T>(paths.first + Word(row));
    process = Process(paths.parameters, stream);
  }

  void read(Index start, Index count, T* tile) override {
    make_shocks(start, count, tile);
    Process local = process;
    for (Index t = 0; t < count; ++t) tile[t] = local.step(tile[t]);
    process = local;
  }
};

}  // namespace gpuvar
