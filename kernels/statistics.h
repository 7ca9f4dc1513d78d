// Row statistics. Each is built from a Request, steps through a centred row, and hands its
// results to emit(index, value). gpuvar/_statistics has the same formulas as array code.
#pragma once
#include "requests.h"

namespace gpuvar {

// The sum of squares. It is zero only for a row of zeros, however small the values.
template <class T>
struct Squares {
  T total = 0.0;
  typename Lane<T>::Bits seen = Word(0);

  GPUVAR_INLINE explicit Squares(const Request&) {}
  GPUVAR_INLINE void step(Index, T y, T) {
    total = mul_add(y, y, total);
    seen = seen | to_bits(y);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    // The bits seen, but for the sign, folded into a subnormal number.
    const T trace = from_bits(((seen << 1) >> 33) | (seen & 0xffffffffull));
    emit(0, larger(trace, total));
  }
};

// The mean of the batch sums, and their sum of squared deviations.
template <class T, int WEIGHTED>
struct BatchSpread {
  const double* weights;
  Index size, place = 0, batches = 0;
  T sum = 0.0, origin = 0.0, total = 0.0, squares = 0.0;

  GPUVAR_INLINE explicit BatchSpread(const Request& r) : weights(r.table), size(r.period) {}
  GPUVAR_INLINE void step(Index, T y, T) {
    sum = WEIGHTED ? mul_add(T(weights[place]), y, sum) : sum + y;
    if (usually(++place < size)) return;
    // Measuring from the first batch keeps the subtraction in finish() from cancelling.
    if (batches++ == 0) origin = sum;
    const T deviation = sum - origin;
    total = total + deviation;
    squares = mul_add(deviation, deviation, squares);
    sum = 0.0;
    place = 0;
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    const T mean = total / T(double(batches));
    emit(0, origin + mean);
    emit(1, larger(T(0.0), squares - total * mean));
  }
};

// The squared projections of each batch on TERMS weight vectors, stored place by place.
template <class T, int TERMS>
struct BatchProjections {
  const double* weights;
  Index size, place = 0;
  T sums[TERMS], squares = 0.0;

  GPUVAR_INLINE explicit BatchProjections(const Request& r) : weights(r.table), size(r.period) {
    GPUVAR_UNROLL
    for (int i = 0; i < TERMS; ++i) sums[i] = 0.0;
  }
  GPUVAR_INLINE void step(Index, T y, T) {
    GPUVAR_UNROLL
    for (int i = 0; i < TERMS; ++i) sums[i] = mul_add(T(weights[place * TERMS + i]), y, sums[i]);
    if (usually(++place < size)) return;
    GPUVAR_UNROLL
    for (int i = 0; i < TERMS; ++i) {
      squares = mul_add(sums[i], sums[i], squares);
      sums[i] = 0.0;
    }
    place = 0;
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, squares);
  }
};

// Squared sums of windows of `lag` values. PADDED counts the windows that overhang the row.
template <class T, int PADDED>
struct WindowSquares {
  Index stride, next;
  T sum = 0.0, squares = 0.0;

  GPUVAR_INLINE explicit WindowSquares(const Request& r)
      : stride(r.period), next(PADDED ? 0 : r.lag - 1) {}
  GPUVAR_INLINE void step(Index t, T y, T lagged) {
    sum = sum + (y - lagged);
    if (!usually(t == next)) return;
    squares = mul_add(sum, sum, squares);
    next += stride;
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, squares);
  }
};

// Lag products under Tukey's window of bandwidth `lag`, by three running sums.
// The table holds cos and sin of pi t / lag, for t = 0 .. 2 lag - 1.
template <class T>
struct TukeyProducts {
  const double* table;
  Index table_size, phase = 0;
  T plain = 0.0, with_cos = 0.0, with_sin = 0.0, total = 0.0;

  GPUVAR_INLINE explicit TukeyProducts(const Request& r) : table(r.table), table_size(4 * r.lag) {}
  GPUVAR_INLINE void step(Index, T y, T lagged) {
    const T c = table[phase], s = table[phase + 1];
    phase = phase + 2 == table_size ? 0 : phase + 2;
    // Half a period has passed since the lagged value came in, so adding it takes it out.
    const T ends = y + lagged;
    with_cos = mul_add(ends, c, with_cos);
    with_sin = mul_add(ends, s, with_sin);
    const T earlier = plain - lagged;
    plain = earlier + y;
    total = mul_add(y, mul_add(s, with_sin, mul_add(c, with_cos, earlier)), total);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, total);
  }
};

// Sums of y[t] y[t - s] for s = lag .. lag + COUNT - 1.
template <class T, int COUNT>
struct LagProducts {
  T history[COUNT], sums[COUNT];

  GPUVAR_INLINE explicit LagProducts(const Request&) {
    GPUVAR_UNROLL
    for (int i = 0; i < COUNT; ++i) history[i] = sums[i] = 0.0;
  }
  GPUVAR_INLINE void step(Index, T y, T lagged) {
    GPUVAR_UNROLL
    for (int i = COUNT - 1; i > 0; --i) history[i] = history[i - 1];
    history[0] = lagged;
    GPUVAR_UNROLL
    for (int i = 0; i < COUNT; ++i) sums[i] = mul_add(y, history[i], sums[i]);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    GPUVAR_UNROLL
    for (int i = 0; i < COUNT; ++i) emit(i, sums[i]);
  }
};

// A bridge needs its batch's mean first. So the leading value sums the next batch while the
// lagged value, one batch behind, walks the bridge of the last. Before any batch it is zero.
template <class T>
struct Bridge {
  Index size, place = 0;
  T next_sum = 0.0, mean = 0.0, height = 0.0;

  GPUVAR_INLINE explicit Bridge(Index batch_size) : size(batch_size) {}
  // True while `height` is that of an inner point, the place-th; false at the end of a batch.
  GPUVAR_INLINE bool advance(T y, T lagged) {
    next_sum = next_sum + y;
    height = height + (mean - lagged);
    if (usually(++place < size)) return true;
    mean = next_sum / T(double(size));
    next_sum = height = 0.0;
    place = 0;
    return false;
  }
};

// The sum over batches of T_K^2 / (K (m - K)), where the bridge first peaks at K.
template <class T>
struct BridgeMaxima {
  Bridge<T> bridge;
  T peak = 0.0, peak_place = 1.0, reach = 0.0, total = 0.0;

  GPUVAR_INLINE explicit BridgeMaxima(const Request& r) : bridge(r.lag) {}
  GPUVAR_INLINE void step(Index, T y, T lagged) {
    if (bridge.advance(y, lagged)) {
      reach = larger(magnitude(bridge.height), reach);
      // A rise within rounding error is a tie, and the earlier place keeps it.
      const T bar = mul_add(reach, T(-1e-12), bridge.height);
      peak_place = if_less(peak, bar, T(double(bridge.place)), peak_place);
      peak = if_less(peak, bar, bridge.height, peak);
      return;
    }
    total = total + peak * peak / (peak_place * (T(double(bridge.size)) - peak_place));
    peak = reach = 0.0;
    peak_place = 1.0;
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, total);
  }
};

// The sum over batches and places of table[j - 1] T_j^2.
template <class T>
struct BridgeSquares {
  Bridge<T> bridge;
  const double* weights;
  T total = 0.0;

  GPUVAR_INLINE explicit BridgeSquares(const Request& r) : bridge(r.lag), weights(r.table) {}
  GPUVAR_INLINE void step(Index, T y, T lagged) {
    if (!bridge.advance(y, lagged)) return;
    total = mul_add(bridge.height * T(weights[bridge.place - 1]), bridge.height, total);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, total);
  }
};

}  // namespace gpuvar
