// The two passes of a weighted mean. A row's values and weights are contiguous, so here a vector
// runs along time. gpuvar/_backends/base.py has the same as array code.
#pragma once
#include "../requests.h"
#include "simd.h"

namespace gpuvar {

// Calls use(values, weights) on full vectors. The last is padded with `pad` at zero weight.
template <class Use>
GPUVAR_INLINE void for_each_pack(const double* x, const double* w, Index n, double pad, Use use) {
  constexpr int kLanes = Lane<Pack>::count;
  Index t = 0;
  for (; t + kLanes <= n; t += kLanes) use(load_pack(x + t), load_pack(w + t));
  double values[kLanes], weights[kLanes];
  for (int i = 0; i < kLanes; ++i) {
    values[i] = t + i < n ? x[t + i] : pad;
    weights[i] = t + i < n ? w[t + i] : 0.0;
  }
  use(load_pack(values), load_pack(weights));
}

template <class Combine>
GPUVAR_INLINE double reduce_lanes(Pack lanes, Combine combine) {
  double result = combine(lanes.low[0], lanes.high[0]);
  for (int i = 1; i < kWidth; ++i) result = combine(result, combine(lanes.low[i], lanes.high[i]));
  return result;
}

// `out` is (6, rows). On entry out[0] holds each row's pivot, or NaN to choose a value of maximum
// weight. With d = x - pivot, the rest get the sums of w, w d and w d^2, max(w) and min(w, 0).
inline void weighted_sums(const Matrix<double>& x, const Matrix<double>& weights, double* out) {
  const auto plus = [](double a, double b) { return a + b; };
  const auto maximum = [](double a, double b) { return max(a, b); };
  for (Index row = 0; row < x.rows; ++row) {
    const double *values = x.row(row), *w = weights.row(row);
    Pack sum_w = 0.0, max_weights = 0.0, max_negated = 0.0, heaviest = values[0];
    Pack sum_wd = 0.0, sum_wd2 = 0.0;
    for_each_pack(values, w, x.n, 0.0, [&](Pack value, Pack weight) {
      sum_w = sum_w + weight;
      heaviest = if_less(max_weights, weight, value, heaviest);
      max_weights = max(weight, max_weights);
      max_negated = max(Pack(0.0) - weight, max_negated);
    });
    double pivot = out[row];
    const double max_weight = reduce_lanes(max_weights, maximum);
    for (int i = 0; pivot != pivot && i < kWidth; ++i) {
      if (max_weights.low[i] == max_weight) pivot = heaviest.low[i];
      if (max_weights.high[i] == max_weight) pivot = heaviest.high[i];
    }
    for_each_pack(values, w, x.n, pivot, [&](Pack value, Pack weight) {
      const Pack deviation = value - Pack(pivot), weighted = weight * deviation;
      sum_wd = sum_wd + weighted;
      sum_wd2 = mul_add(weighted, deviation, sum_wd2);
    });
    const double results[] = {pivot,
                              reduce_lanes(sum_w, plus),
                              reduce_lanes(sum_wd, plus),
                              reduce_lanes(sum_wd2, plus),
                              max_weight,
                              0.0 - reduce_lanes(max_negated, maximum)};
    for (int i = 0; i < 6; ++i) out[i * x.rows + row] = results[i];
  }
}

// `centres` is (3, rows), and holds each row's pivot, mean offset and scale for its weights.
inline void weighted_deviations(const Matrix<double>& x, const Matrix<double>& weights,
                                const double* centres, double* out) {
  for (Index row = 0; row < x.rows; ++row, out += x.n) {
    const double *values = x.row(row), *w = weights.row(row);
    const double pivot = centres[row], mean_offset = centres[x.rows + row];
    const double scale = centres[2 * x.rows + row];
    for (Index t = 0; t < x.n; ++t) out[t] = ((values[t] - pivot) - mean_offset) * (w[t] * scale);
  }
}

}  // namespace gpuvar
