// Row statistics. Each is constructed from a Request, is stepped through the centred values y of a
// row or segment, and then passes its results to emit(index, value). gpuvar/_statistics has the
// same formulas as array code.
// Some do extra work at certain steps, such as the last of a batch. Any other step is "plain". If
// has_plain_steps(k) says that the next k are, a driver may call plain_step, which skips the test.
#pragma once
#include "requests.h"

namespace gpuvar {

// The sum of squares. It is zero only for a row of zeros, however small the values.
template <class T>
struct SumOfSquares {
  T total = 0.0;
  typename Lane<T>::Bits seen_bits = Word(0);

  GPUVAR_INLINE explicit SumOfSquares(const Request&) {}
  GPUVAR_INLINE void step(Step, T y, T) {
    total = mul_add(y, y, total);
    seen_bits = seen_bits | to_bits(y);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    // Folding the bits seen, less the sign, into a subnormal gives a floor that survives underflow.
    const T min_sum_sq = from_bits(((seen_bits << 1) >> 33) | (seen_bits & 0xffffffffull));
    emit(0, max(min_sum_sq, total));
  }
};

// The sum of cubes divided by the sum of squares, which is in range even where the cubes are not.
// The cubes are summed twice: scaled up for small values, and scaled down for large ones.
template <class T>
struct ThirdMomentRatio {
  static constexpr double kUp = 0x1p540;
  static constexpr double kDown = 0x1p-540;
  T sum_sq = 0.0, cubes_up = 0.0, cubes_down = 0.0;

  GPUVAR_INLINE explicit ThirdMomentRatio(const Request&) {}
  GPUVAR_INLINE void step(Step, T y, T) {
    const T square = y * y;
    sum_sq = sum_sq + square;
    cubes_up = mul_add(y * T(kUp), square, cubes_up);
    cubes_down = mul_add(y * T(kDown), square, cubes_down);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    const T ratio =
        if_less(sum_sq, T(1.0), cubes_up / sum_sq * T(kDown), cubes_down / sum_sq * T(kUp));
    emit(0, if_less(T(0.0), sum_sq, ratio, sum_sq));
  }
};

// The mean of the batch sums, which may be WEIGHTED, and their sum of squared deviations from it.
template <class T, int WEIGHTED>
struct BatchSpread {
  const double* weights;
  Step size, position = 0, batches = 0;
  T sum = 0.0, pivot = 0.0, total = 0.0, sum_sq = 0.0;

  GPUVAR_INLINE explicit BatchSpread(const Request& request)
      : weights(request.table), size(as_steps(request.period)) {}
  GPUVAR_INLINE bool has_plain_steps(Step steps) const { return position + steps < size; }
  GPUVAR_INLINE void plain_step(Step, T y, T) {
    sum = WEIGHTED ? mul_add(T(weights[position]), y, sum) : sum + y;
    ++position;
  }
  GPUVAR_INLINE void step(Step t, T y, T lagged) {
    plain_step(t, y, lagged);
    if (likely(position < size)) return;
    // Measuring from the first batch avoids cancellation in the subtraction in finish().
    if (batches++ == 0) pivot = sum;
    const T deviation = sum - pivot;
    total = total + deviation;
    sum_sq = mul_add(deviation, deviation, sum_sq);
    sum = 0.0;
    position = 0;
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    const T mean = total / T(double(batches));
    emit(0, pivot + mean);
    emit(1, max(T(0.0), sum_sq - total * mean));
  }
};

// The sum of the batches' squared projections on TERMS weight vectors. The table is (size, TERMS).
template <class T, int TERMS>
struct BatchProjections {
  const double* weights;
  Step size, position = 0;
  T sums[TERMS], sum_sq = 0.0;

  GPUVAR_INLINE explicit BatchProjections(const Request& request)
      : weights(request.table), size(as_steps(request.period)) {
    GPUVAR_UNROLL
    for (int i = 0; i < TERMS; ++i) sums[i] = 0.0;
  }
  GPUVAR_INLINE bool has_plain_steps(Step steps) const { return position + steps < size; }
  GPUVAR_INLINE void plain_step(Step, T y, T) {
    const double* at_position = weights + Index(position++) * TERMS;
    GPUVAR_UNROLL
    for (int i = 0; i < TERMS; ++i) sums[i] = mul_add(T(at_position[i]), y, sums[i]);
  }
  GPUVAR_INLINE void step(Step t, T y, T lagged) {
    plain_step(t, y, lagged);
    if (likely(position < size)) return;
    GPUVAR_UNROLL
    for (int i = 0; i < TERMS; ++i) {
      sum_sq = mul_add(sums[i], sums[i], sum_sq);
      sums[i] = 0.0;
    }
    position = 0;
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, sum_sq);
  }
};

// The projections of one segment of a long batch on TERMS vectors. The table is (length, TERMS).
template <class T, int TERMS>
struct Projections {
  const double* weights;
  T sums[TERMS];

  GPUVAR_INLINE explicit Projections(const Request& request) : weights(request.table) {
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

// Which windows count: those wholly within the row, also those that overhang it, or a segment's. A
// segment's running sum starts from zero, so its merge also needs the sums' total and the last sum.
enum Windows { kWhole, kPadded, kSegment };

// The sum of the squared sums of windows of `lag` values, which end `period` steps apart.
template <class T, int WINDOWS>
struct WindowSquares {
  Step stride, next;
  T sum = 0.0, sum_sq = 0.0, total = 0.0;

  GPUVAR_INLINE explicit WindowSquares(const Request& request)
      : stride(as_steps(request.period)),
        next(as_steps(WINDOWS == kWhole ? request.lag : request.period) - 1) {}
  GPUVAR_INLINE bool has_plain_steps(Step) const { return stride == 1; }
  GPUVAR_INLINE void plain_step(Step t, T y, T lagged) {
    sum = sum + (y - lagged);
    if (!likely(t >= next)) return;
    sum_sq = mul_add(sum, sum, sum_sq);
    if (WINDOWS == kSegment) total = total + sum;
  }
  GPUVAR_INLINE void step(Step t, T y, T lagged) {
    plain_step(t, y, lagged);
    if (likely(t >= next)) next = t + stride;
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, sum_sq);
    if (WINDOWS != kSegment) return;
    emit(1, total);
    emit(2, sum);
  }
};

// The sum of lag products under Tukey's window of bandwidth `lag`, from three running sums. The
// table holds cos and sin of pi t / lag, for t below 2 lag or the row's length. A SEGMENT's running
// sums start from zero, so its merge also needs their last values, and the sums of y, y cos and y
// sin, which their true starting values would have multiplied.
template <class T, int SEGMENT>
struct TukeyProducts {
  const double* table;
  Step table_size, phase = 0;
  T window_sum = 0.0, cos_sum = 0.0, sin_sum = 0.0, total = 0.0;
  T y_sum = 0.0, y_cos_sum = 0.0, y_sin_sum = 0.0;

  GPUVAR_INLINE explicit TukeyProducts(const Request& request)
      : table(request.table), table_size(as_steps(4 * request.lag)) {}
  GPUVAR_INLINE bool has_plain_steps(Step steps) const { return phase + 2 * steps < table_size; }
  GPUVAR_INLINE void step(Step t, T y, T lagged) {
    plain_step(t, y, lagged);
    phase = phase == table_size ? 0 : phase;
  }
  GPUVAR_INLINE void plain_step(Step, T y, T lagged) {
    const T c = table[phase], s = table[phase + 1];
    phase += 2;
    // The cosine and sine have changed sign since the lagged value entered, so adding removes it.
    const T both_ends = y + lagged;
    cos_sum = mul_add(both_ends, c, cos_sum);
    sin_sum = mul_add(both_ends, s, sin_sum);
    const T earlier = window_sum - lagged;
    window_sum = earlier + y;
    total = mul_add(y, mul_add(s, sin_sum, mul_add(c, cos_sum, earlier)), total);
    if (!SEGMENT) return;
    y_sum = y_sum + y;
    y_cos_sum = mul_add(y, c, y_cos_sum);
    y_sin_sum = mul_add(y, s, y_sin_sum);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, total);
    if (!SEGMENT) return;
    emit(1, window_sum);
    emit(2, cos_sum);
    emit(3, sin_sum);
    emit(4, y_sum);
    emit(5, y_cos_sum);
    emit(6, y_sin_sum);
  }
};

// The sums of y[t] y[t - s] for s = lag - COUNT + 1 .. lag. It runs COUNT - 1 steps past the row.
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

// Walks each batch's bridge, whose height T_j is the sum of (batch mean - y) over the first j
// values. That needs the mean first, so y sums the next batch while the lagged value, which is one
// batch behind, walks the bridge of the previous one. The height is zero during the first batch.
template <class T>
struct Bridge {
  Step size, position = 0;
  T next_sum = 0.0, mean = 0.0, height = 0.0;

  GPUVAR_INLINE explicit Bridge(Index batch_size) : size(as_steps(batch_size)) {}
  // Returns true if `height` is now T_j for j = position, and false at the end of a batch.
  GPUVAR_INLINE bool advance(T y, T lagged) {
    next_sum = next_sum + y;
    height = height + (mean - lagged);
    if (likely(++position < size)) return true;
    mean = next_sum / T(double(size));
    next_sum = height = 0.0;
    position = 0;
    return false;
  }
};

// The sum over batches of T_K^2 / (K (m - K)), where a bridge of m steps first peaks at step K.
template <class T>
struct BridgeMaxima {
  Bridge<T> bridge;
  T peak = 0.0, peak_position = 1.0, max_abs = 0.0, total = 0.0;

  GPUVAR_INLINE explicit BridgeMaxima(const Request& request) : bridge(request.lag) {}
  GPUVAR_INLINE void step(Step, T y, T lagged) {
    if (bridge.advance(y, lagged)) {
      max_abs = max(abs(bridge.height), max_abs);
      // A rise within rounding error is a tie, which the earlier position wins.
      const T threshold = mul_add(max_abs, T(-1e-12), bridge.height);
      peak_position = if_less(peak, threshold, T(double(bridge.position)), peak_position);
      peak = if_less(peak, threshold, bridge.height, peak);
      return;
    }
    total = total + peak * peak / (peak_position * (T(double(bridge.size)) - peak_position));
    peak = max_abs = 0.0;
    peak_position = 1.0;
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, total);
  }
};

// The sum of table[j - 1] T_j^2 over all batches and all positions j within them.
template <class T>
struct BridgeSquares {
  Bridge<T> bridge;
  const double* weights;
  T total = 0.0;

  GPUVAR_INLINE explicit BridgeSquares(const Request& request)
      : bridge(request.lag), weights(request.table) {}
  GPUVAR_INLINE void step(Step, T y, T lagged) {
    if (!bridge.advance(y, lagged)) return;
    total = mul_add(bridge.height * T(weights[bridge.position - 1]), bridge.height, total);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, total);
  }
};

// Walks one segment of a long batch's bridge from zero, on values centred by the batch's mean. It
// emits the last height, the maximum, the first position of that (from 1), and the minimum.
template <class T>
struct WalkPeak {
  T height = 0.0, peak = -1e308, peak_position = 0.0, depth = -1e308;

  GPUVAR_INLINE explicit WalkPeak(const Request&) {}
  GPUVAR_INLINE void step(Step t, T y, T) {
    height = height - y;
    depth = max(T(0.0) - height, depth);
    const T threshold = mul_add(max(depth, max(height, peak)), T(-1e-12), height);
    peak_position = if_less(peak, threshold, T(double(t + 1)), peak_position);
    peak = if_less(peak, threshold, height, peak);
  }
  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    emit(0, height);
    emit(1, peak);
    emit(2, peak_position);
    emit(3, T(0.0) - depth);
  }
};

// Makes the same walk as WalkPeak. It emits the last height, and then the sums of the heights and
// of their squares, each weighted by 1, u and u^2, where u is the position over the batch size.
template <class T>
struct WalkMoments {
  double inverse_size;
  T height = 0.0, sums[6];

  GPUVAR_INLINE explicit WalkMoments(const Request& request)
      : inverse_size(1.0 / double(request.period)) {
    GPUVAR_UNROLL
    for (int i = 0; i < 6; ++i) sums[i] = 0.0;
  }
  GPUVAR_INLINE void step(Step t, T y, T) {
    height = height - y;
    const double u = double(t + 1) * inverse_size, powers[3] = {1.0, u, u * u};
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
