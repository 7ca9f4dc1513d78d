// Runs statistics over a group of rows: one pass for the mean, then one that centres a segment
// and gives it to each statistic while it is in cache.
#pragma once
#include <new>

#include "../statistics.h"
#include "sources.h"

namespace gpuvar {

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

// The rows of one group within the (outputs, rows) result.
template <class T>
struct Output {
  double* first;
  Index stride, rows;

  GPUVAR_INLINE void store(Index column, T value) const {
    double* to = first + column * stride;
    if (rows == Lane<T>::count) return void(__builtin_memcpy(to, &value, sizeof value));
    __builtin_memcpy(to, &value, sizeof(double) * rows);
  }
};

// A statistic whose type is chosen at run time.
template <class T>
struct Runner {
  alignas(T) char state[14 * sizeof(T)];
  void (*reset)(void* state, const Request&);
  void (*run)(void* state, Index start, Index count, const T* y, const T* lagged, Prefetch&);
  void (*finish)(const void* state, Index column, const Output<T>&);

  template <class Statistic>
  void become() {
    static_assert(sizeof(Statistic) <= sizeof state);
    reset = [](void* at, const Request& request) { new (at) Statistic(request); };
    run = [](void* at, Index start, Index count, const T* y, const T* lagged, Prefetch& ahead) {
      Statistic local = *static_cast<Statistic*>(at);
      ahead.during(count, GPUVAR_STEP(t) { local.step(start + t, y[t], lagged[t]); });
      *static_cast<Statistic*>(at) = local;
    };
    finish = [](const void* at, Index column, const Output<T>& out) {
      static_cast<const Statistic*>(at)->finish(
          [&](int i, const T& value) { out.store(column + i, value); });
    };
  }
};

// A group's centred values. A row that fits the tile is read once. A longer one passes through a
// ring: it is read again for the second pass, and once more for each lag beyond the ring.
template <class T>
class Tile {
  Source<T>& source;
  const Index n, capacity;
  const Buffer<T> memory;
  T first = 0.0, shift = 0.0;
  Index ready = 0;

  bool fits() const { return n <= capacity; }
  Index place(Index t) const { return fits() ? t : t % kRingSteps; }
  T* ring(Index t) const { return memory.items + 2 * kSegment + place(t); }
  T* zeros() const { return memory.items; }
  T* spare() const { return memory.items + kSegment; }

 public:
  Tile(Source<T>& from, Index length)
      : source(from),
        n(length),
        capacity(length > kLongestTile && from.can_reread()
                     ? kRingSteps
                     : (length + kSegment - 1) / kSegment * kSegment),
        memory(capacity + 2 * kSegment) {
    for (Index t = 0; allocated() && t < kSegment; ++t) zeros()[t] = 0.0;
  }

  bool allocated() const { return memory.items != nullptr; }

  void find_mean(const Output<T>& out, Prefetch& ahead) {
    T total = 0.0;
    for (Index start = 0; start < n; start += kSegment) {
      const Index count = smaller(kSegment, n - start);
      T* x = fits() ? ring(start) : spare();
      source.read(start, count, x);
      if (start == 0) first = x[0];
      const T origin = first;
      T sum = 0.0;
      ahead.during(count, GPUVAR_STEP(t) { sum = sum + (x[t] - origin); });
      total = total + sum;
    }
    shift = total / T(double(n));
    out.store(kFirstValue, first);
    out.store(kShift, shift);
  }

  // Makes the segment at `start` available.
  void centre(Index start, Squares<T>& squares, Prefetch& ahead) {
    const Index count = smaller(kSegment, n - start);
    T* y = ring(start);
    if (!fits()) source.read(start, count, y);
    const T origin = first, offset = shift;
    Squares<T> local = squares;
    ahead.during(
        count, GPUVAR_STEP(t) {
          const T centred = (y[t] - origin) - offset;
          local.step(t, centred, centred);
          y[t] = centred;
        });
    squares = local;
    ready = start + count;
  }

  // The values from `start` on; `count` shrinks to as many as lie side by side.
  const T* view(Index start, Index& count) {
    if (start < 0) count = smaller(count, -start);
    if (start < 0 || start >= n) return zeros();
    count = smaller(count, n - start);
    if (fits()) return ring(start);
    if (start >= ready - capacity) {
      count = smaller(count, capacity - place(start));
      return ring(start);
    }
    source.read(start, count, spare());
    for (Index t = 0; t < count; ++t) spare()[t] = (spare()[t] - first) - shift;
    return spare();
  }
};

template <class T>
void summarise_group(Tile<T>& tile, Index n, Runner<T>* runners, const Request* requests,
                     Index request_count, Prefetch ahead, const Output<T>& out) {
  tile.find_mean(out, ahead);
  Squares<T> squares(Request{});
  Index last = n;
  for (Index i = 0; i < request_count; ++i) {
    runners[i].reset(runners[i].state, requests[i]);
    if (requests[i].end > last) last = requests[i].end;
  }
  for (Index start = 0; start < last; start += kSegment) {
    if (start < n) tile.centre(start, squares, ahead);
    for (Index i = 0; i < request_count; ++i) {
      const Index stop = smaller(start + kSegment, requests[i].end);
      for (Index t = start, count; t < stop; t += count) {
        count = stop - t;
        const T* y = tile.view(t, count);
        const T* lagged = requests[i].lag ? tile.view(t - requests[i].lag, count) : y;
        runners[i].run(runners[i].state, t, count, y, lagged, ahead);
      }
    }
  }
  squares.finish([&](int, const T& total) { out.store(kSquares, total); });
  for (Index i = 0; i < request_count; ++i) {
    runners[i].finish(runners[i].state, requests[i].column, out);
  }
}

// Writes a group's paths to rows of n values.
template <class T>
void store_paths(Source<T>& source, Index rows, Index n, double* out) {
  T tile[kSegment];
  for (Index start = 0; start < n; start += kSegment) {
    const Index count = smaller(kSegment, n - start);
    source.read(start, count, tile);
    const char* values = reinterpret_cast<const char*>(tile);
    for (Index row = 0; row < rows; ++row) {
      for (Index t = 0; t < count; ++t) {
        __builtin_memcpy(out + row * n + start + t, values + t * sizeof(T) + row * sizeof(double),
                         sizeof(double));
      }
    }
  }
}

}  // namespace gpuvar
