// Runs statistics over a group of rows: one pass for the mean, then one that centres a time block
// and gives it to each statistic while it is in cache. The first is left out if a centre is given.
#pragma once
#include "../statistics.h"
#include "../tuned.h"
#include "sources.h"

namespace gpuvar {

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
  GPUVAR_INLINE T load(Index column) const {
    T value = 0.0;
    __builtin_memcpy(static_cast<void*>(&value), first + column * stride, sizeof(double) * rows);
    return value;
  }
};

// A statistic whose type is chosen at run time.
template <class T>
struct Runner {
  alignas(T) char state[14 * sizeof(T)];
  T* scratch;
  void (*reset)(void* state, const Request&, T* scratch);
  void (*run)(void* state, Index start, Index count, const T* y, const T* lagged, Prefetch&);
  void (*finish)(const void* state, Index column, const Output<T>&);

  template <class Statistic>
  void become() {
    static_assert(sizeof(Statistic) <= sizeof state);
    reset = [](void* at, const Request& request, T* memory) {
      lend(*new (at) Statistic(request), memory);
    };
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

GPUVAR_INLINE Index whole_time_blocks(Index steps) {
  return (steps + kTimeBlock - 1) / kTimeBlock * kTimeBlock;
}

// A ring need only reach back to the longest of the short lags.
inline Index ring_steps(const Request* requests, Index count) {
  Index steps = 0;
  for (Index i = 0; i < count; ++i) {
    if (requests[i].lag > steps && requests[i].lag < kLongestRing) steps = requests[i].lag;
  }
  return steps + kTimeBlock;
}

// What comes before a group of segments: `source` begins `halo` steps earlier.
template <class T>
struct Earlier {
  Source<T>* source = nullptr;
  Index halo = 0;
};

// A group's centred values. A row that fits the tile, or that its source holds, is read once. Any
// other passes through a ring: it is read again for the second pass, and for each lag beyond that.
template <class T>
class Tile {
  Source<T>& source;
  const Earlier<T> earlier;
  const Index n, capacity;
  const Buffer<T> memory;
  const bool is_given;  // the centre, and then no one wants the sum of squares
  T* held = nullptr;
  Centre<T> centre;
  Index ready = 0, spare_start = 0, spare_count = 0;

  bool fits() const { return held || n <= capacity; }
  Index place(Index t) const { return fits() ? t : t % capacity; }
  T* ring(Index t) const { return held ? held + t : memory.items + 2 * kTimeBlock + place(t); }
  T* zeros() const { return memory.items; }
  T* spare() const { return memory.items + kTimeBlock; }

 public:
  Tile(Source<T>& from, Earlier<T> before, Index length, Index ring_steps, bool has_centre)
      : source(from),
        earlier(before),
        n(length),
        capacity(whole_time_blocks(
            (has_centre || length > kLongestTile) && from.can_reread() ? ring_steps : length)),
        memory(capacity + 2 * kTimeBlock),
        is_given(has_centre) {
    for (Index t = 0; allocated() && t < kTimeBlock; ++t) zeros()[t] = 0.0;
  }

  bool allocated() const { return memory.items != nullptr; }

  void select(Index row) {
    source.select(row);
    held = source.held();
    if (earlier.source) earlier.source->select(row);
    spare_count = 0;
  }

  void take_centre(const Output<T>& out) { centre = {out.load(kFirstValue), out.load(kShift)}; }

  void find_mean(const Output<T>& out, Prefetch& ahead) {
    T total = 0.0;
    for (Index start = 0; start < n; start += kTimeBlock) {
      const Index count = smaller(kTimeBlock, n - start);
      T* x = fits() ? ring(start) : spare();
      source.read(start, count, x);
      if (start == 0) centre.first = x[0];
      const T origin = centre.first;
      T sum = 0.0;
      ahead.during(count, GPUVAR_STEP(t) { sum = sum + (x[t] - origin); });
      total = total + sum;
    }
    centre.shift = total / T(double(n));
    out.store(kFirstValue, centre.first);
    out.store(kShift, centre.shift);
  }

  // Makes the time block at `start` available.
  void advance(Index start, Squares<T>& squares, Prefetch& ahead) {
    const Index count = smaller(kTimeBlock, n - start);
    T* y = ring(start);
    ready = start + count;
    if (is_given) return source.read_centred(start, count, y, centre);
    if (!fits()) source.read(start, count, y);
    const Centre<T> centred_by = centre;
    Squares<T> local = squares;
    ahead.during(
        count, GPUVAR_STEP(t) {
          const T centred = centred_by(y[t]);
          local.step(t, centred, centred);
          y[t] = centred;
        });
    squares = local;
  }

  // The values from `start` on; `count` shrinks to as many as lie side by side.
  const T* view(Index start, Index& count) {
    if (start < 0) count = smaller(count, -start);
    if (start < 0 && earlier.source) return reread(*earlier.source, earlier.halo, start, count);
    if (start < 0 || start >= n) return zeros();
    count = smaller(count, n - start);
    if (fits()) return ring(start);
    if (start < ready - capacity) return reread(source, 0, start, count);
    count = smaller(count, capacity - place(start));
    return ring(start);
  }

 private:
  // Statistics with the same lag share one read.
  const T* reread(Source<T>& from, Index halo, Index start, Index count) {
    T* y = spare();
    if (start == spare_start && count == spare_count) return y;
    from.read_centred(start + halo, count, y, centre);
    spare_start = start;
    spare_count = count;
    return y;
  }
};

// Runs once the tile has its centre.
template <class T>
void summarise_group(Tile<T>& tile, Index n, Runner<T>* runners, const Request* requests,
                     Index request_count, Prefetch ahead, const Output<T>& out) {
  Squares<T> squares(Request{});
  Index last = n;
  for (Index i = 0; i < request_count; ++i) {
    runners[i].reset(runners[i].state, requests[i], runners[i].scratch);
    if (requests[i].end > last) last = requests[i].end;
  }
  for (Index start = 0; start < last; start += kTimeBlock) {
    if (start < n) tile.advance(start, squares, ahead);
    for (Index i = 0; i < request_count; ++i) {
      const Index stop = smaller(start + kTimeBlock, requests[i].end);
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

// Writes the first lanes of a tile to rows of n values.
template <class T>
void store_tile(const T* tile, Index count, Index rows, Index n, double* out) {
  const char* values = reinterpret_cast<const char*>(tile);
  for (Index row = 0; row < rows; ++row) {
    for (Index t = 0; t < count; ++t) {
      __builtin_memcpy(out + row * n + t, values + t * sizeof(T) + row * sizeof(double),
                       sizeof(double));
    }
  }
}

template <class T>
void store_paths(Source<T>& source, Index rows, Index n, double* out) {
  T tile[kTimeBlock];
  for (Index start = 0; start < n; start += kTimeBlock) {
    const Index count = smaller(kTimeBlock, n - start);
    source.read(start, count, tile);
    store_tile(tile, count, rows, n, out + start);
  }
}

}  // namespace gpuvar
