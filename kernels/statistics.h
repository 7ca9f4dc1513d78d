// Row statistics. Each is built from a Request, steps through a centred row or segment, and hands
// its results to emit(index, value). gpuvar/_statistics has the same formulas as array code.
// One that now and then ends a batch, or the like, also says whether the next steps are all plain
// ones, which a driver may then take without asking.
#pragma once
#include "requests.h"

namespace gpuvar {

// The sum of squares. It is zero only for a row of zeros, however small the values.
template <class T>
struct Squares {
  T total = 0.0;
  typename Lane<T>::Bits seen = Word(0);

  GPUVAR_INLINE explicit Squares(const Request&) {}
  GPUVAR_INLINE void step(Step, T y, T) {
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

// The sum of cubes over that of squares, which is in range even where the cubes are not. They are
// summed at two scales, for small values and for large ones.
template <class T>
struct ThirdMomentRatio {
  static constexpr double kUp = 0x1p540, kDown = 0x1p-540;
  T squares = 0.0, raised = 0.0, lowered = 0.0;

  GPUVAR_INLINE explicit ThirdMomentRatio(const Request&) {}
  GPUVAR_INLINE void step(Step, T y, T) {
    const T square = y * y;
    squares = squares + square;
    raised = mul_add(y * T(kUp), square, raised);
    lowered = mul_add(y * T(kDown), square, lowered);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    const T lean =
        if_less(squares, T(1.0), raised / squares * T(kDown), lowered / squares * T(kUp));
    emit(0, if_less(T(0.0), squares, lean, squares));
  }
};

// The mean of the batch sums, and their sum of squared deviations.
template <class T, int WEIGHTED>
struct BatchSpread {
  const double* weights;
  Step size, place = 0, batches = 0;
  T sum = 0.0, origin = 0.0, total = 0.0, squares = 0.0;

  GPUVAR_INLINE explicit BatchSpread(const Request& r)
      : weights(r.table), size(as_steps(r.period)) {}
  GPUVAR_INLINE bool are_plain(Step steps) const { return place + steps < size; }
  GPUVAR_INLINE void plain_step(Step, T y, T) {
    sum = WEIGHTED ? mul_add(T(weights[place]), y, sum) : sum + y;
    ++place;
  }
  GPUVAR_INLINE void step(Step t, T y, T lagged) {
    plain_step(t, y, lagged);
    if (usually(place < size)) return;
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
  Step size, place = 0;
  T sums[TERMS], squares = 0.0;

  GPUVAR_INLINE explicit BatchProjections(const Request& r)
      : weights(r.table), size(as_steps(r.period)) {
    GPUVAR_UNROLL
    for (int i = 0; i < TERMS; ++i) sums[i] = 0.0;
  }
  GPUVAR_INLINE bool are_plain(Step steps) const { return place + steps < size; }
  GPUVAR_INLINE void plain_step(Step, T y, T) {
    const double* own = weights + Index(place++) * TERMS;
    GPUVAR_UNROLL
    for (int i = 0; i < TERMS; ++i) sums[i] = mul_add(T(own[i]), y, sums[i]);
  }
  GPUVAR_INLINE void step(Step t, T y, T lagged) {
    plain_step(t, y, lagged);
    if (usually(place < size)) return;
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

// The projections of a segment of a long batch on TERMS vectors, stored place by place.
template <class T, int TERMS>
struct Projections {
  const double* weights;
  T sums[TERMS];

  GPUVAR_INLINE explicit Projections(const Request& r) : weights(r.table) {
    GPUVAR_UNROLL
    for (int i = 0; i < TERMS; ++i) sums[i] = 0.0;
  }
  GPUVAR_INLINE void step(Step t, T y, T) {
    GPUVAR_UNROLL
    for (int i = 0; i < TERMS; ++i) sums[i] = mul_add(T(weights[t * TERMS + i]), y, sums[i]);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    GPUVAR_UNROLL
    for (int i = 0; i < TERMS; ++i) emit(i, sums[i]);
  }
};

// Which sums of windows count: those within the row, those that overhang it too, or a segment's.
// A segment's running sum starts from zero, so its merge also needs their total, and the last.
enum Windows { kWhole, kPadded, kSegment };

// Squared sums of windows of `lag` values.
template <class T, int WINDOWS>
struct WindowSquares {
  Step stride, next;
  T sum = 0.0, squares = 0.0, total = 0.0;

  GPUVAR_INLINE explicit WindowSquares(const Request& r)
      : stride(as_steps(r.period)), next(as_steps(WINDOWS == kWhole ? r.lag : r.period) - 1) {}
  GPUVAR_INLINE bool are_plain(Step) const { return stride == 1; }
  GPUVAR_INLINE void plain_step(Step t, T y, T lagged) {
    sum = sum + (y - lagged);
    if (!usually(t >= next)) return;
    squares = mul_add(sum, sum, squares);
    if (WINDOWS == kSegment) total = total + sum;
  }
  GPUVAR_INLINE void step(Step t, T y, T lagged) {
    plain_step(t, y, lagged);
    if (usually(t >= next)) next = t + stride;
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, squares);
    if (WINDOWS != kSegment) return;
    emit(1, total);
    emit(2, sum);
  }
};

// Lag products under Tukey's window of bandwidth `lag`, by three running sums.
// The table holds cos and sin of pi t / lag, for t from 0 to below 2 lag or the row's length.
// A SEGMENT's running sums start from zero, so its merge also needs where they end, and the sums
// of the values that their true starts would have multiplied.
template <class T, int SEGMENT>
struct TukeyProducts {
  const double* table;
  Step table_size, phase = 0;
  T plain = 0.0, with_cos = 0.0, with_sin = 0.0, total = 0.0;
  T own_plain = 0.0, own_cos = 0.0, own_sin = 0.0;

  GPUVAR_INLINE explicit TukeyProducts(const Request& r)
      : table(r.table), table_size(as_steps(4 * r.lag)) {}
  GPUVAR_INLINE bool are_plain(Step steps) const { return phase + 2 * steps < table_size; }
  GPUVAR_INLINE void step(Step t, T y, T lagged) {
    plain_step(t, y, lagged);
    phase = phase == table_size ? 0 : phase;
  }
  GPUVAR_INLINE void plain_step(Step, T y, T lagged) {
    const T c = table[phase], s = table[phase + 1];
    phase += 2;
    // Half a period has passed since the lagged value came in, so adding it takes it out.
    const T ends = y + lagged;
    with_cos = mul_add(ends, c, with_cos);
    with_sin = mul_add(ends, s, with_sin);
    const T earlier = plain - lagged;
    plain = earlier + y;
    total = mul_add(y, mul_add(s, with_sin, mul_add(c, with_cos, earlier)), total);
    if (!SEGMENT) return;
    own_plain = own_plain + y;
    own_cos = mul_add(y, c, own_cos);
    own_sin = mul_add(y, s, own_sin);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, total);
    if (!SEGMENT) return;
    emit(1, plain);
    emit(2, with_cos);
    emit(3, with_sin);
    emit(4, own_plain);
    emit(5, own_cos);
    emit(6, own_sin);
  }
};

// Sums of y[t] y[t - s] for s = lag - COUNT + 1 .. lag. It runs COUNT - 1 steps past the row.
template <class T, int COUNT>
struct LagProducts {
  T history[COUNT], sums[COUNT];

  GPUVAR_INLINE explicit LagProducts(const Request&) {
    GPUVAR_UNROLL
    for (int i = 0; i < COUNT; ++i) history[i] = sums[i] = 0.0;
  }
  GPUVAR_INLINE void step(Step, T y, T lagged) {
    GPUVAR_UNROLL
    for (int i = COUNT - 1; i > 0; --i) history[i] = history[i - 1];
    history[0] = y;
    GPUVAR_UNROLL
    for (int i = 0; i < COUNT; ++i) sums[i] = mul_add(history[i], lagged, sums[i]);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    GPUVAR_UNROLL
    for (int i = 0; i < COUNT; ++i) emit(i, sums[COUNT - 1 - i]);
  }
};

// A bridge needs its batch's mean first. So the leading value sums the next batch while the
// lagged value, one batch behind, walks the bridge of the last. Before any batch it is zero.
template <class T>
struct Bridge {
  Step size, place = 0;
  T next_sum = 0.0, mean = 0.0, height = 0.0;

  GPUVAR_INLINE explicit Bridge(Index batch_size) : size(as_steps(batch_size)) {}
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
  GPUVAR_INLINE void step(Step, T y, T lagged) {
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
  GPUVAR_INLINE void step(Step, T y, T lagged) {
    if (!bridge.advance(y, lagged)) return;
    total = mul_add(bridge.height * T(weights[bridge.place - 1]), bridge.height, total);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, total);
  }
};

// A segment of a long batch's bridge, from a height of zero, on values centred by the batch's mean.
// It gives the last height, the highest and its first place from 1, and the lowest.
template <class T>
struct WalkPeak {
  T height = 0.0, peak = -1e308, peak_place = 0.0, depth = -1e308;

  GPUVAR_INLINE explicit WalkPeak(const Request&) {}
  GPUVAR_INLINE void step(Step t, T y, T) {
    height = height - y;
    depth = larger(T(0.0) - height, depth);
    const T bar = mul_add(larger(depth, larger(height, peak)), T(-1e-12), height);
    peak_place = if_less(peak, bar, T(double(t + 1)), peak_place);
    peak = if_less(peak, bar, height, peak);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, height);
    emit(1, peak);
    emit(2, peak_place);
    emit(3, T(0.0) - depth);
  }
};

// The same walk's last height, then the sums of its heights and of their squares, each times
// 1, u and u^2, where u is the place over the batch size.
template <class T>
struct WalkMoments {
  double unit;
  T height = 0.0, sums[6];

  GPUVAR_INLINE explicit WalkMoments(const Request& r) : unit(1.0 / double(r.period)) {
    GPUVAR_UNROLL
    for (int i = 0; i < 6; ++i) sums[i] = 0.0;
  }
  GPUVAR_INLINE void step(Step t, T y, T) {
    height = height - y;
    const double u = double(t + 1) * unit, powers[3] = {1.0, u, u * u};
    const T square = height * height;
    GPUVAR_UNROLL
    for (int i = 0; i < 3; ++i) {
      sums[i] = mul_add(T(powers[i]), height, sums[i]);
      sums[3 + i] = mul_add(T(powers[i]), square, sums[3 + i]);
    }
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, height);
    GPUVAR_UNROLL
    for (int i = 0; i < 6; ++i) emit(1 + i, sums[i]);
  }
};

}  // namespace gpuvar
