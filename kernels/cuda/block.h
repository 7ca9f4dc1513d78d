// Reductions and scans over a block of threads that share one row. Each sum has a fixed order.
#pragma once
#include "../lanes.h"

namespace gpuvar {

struct Block {
  static constexpr int kSize = 256;

  static GPUVAR_INLINE int rank() { return threadIdx.x; }
  static GPUVAR_INLINE void sync() { __syncthreads(); }

  // Combines one value from each thread, and returns the result to all of them.
  template <class Combine>
  static GPUVAR_INLINE double reduce(double value, Combine combine) {
    __shared__ double values[kSize];
    values[rank()] = value;
    sync();
#pragma unroll 1
    for (int half = kSize / 2; half > 0; half /= 2) {
      if (rank() < half) values[rank()] = combine(values[rank()], values[rank() + half]);
      sync();
    }
    const double result = values[0];
    sync();
    return result;
  }
  static GPUVAR_INLINE double reduce_sum(double value) {
    return reduce(value, [](double a, double b) { return a + b; });
  }
  static GPUVAR_INLINE double reduce_max(double value) {
    return reduce(value, [](double a, double b) { return max(a, b); });
  }

  // Returns `carry` plus the values of all lower-ranked threads, and adds every value to `carry`.
  static GPUVAR_INLINE double exclusive_scan(double value, double& carry) {
    __shared__ double sums[kSize];
    sums[rank()] = value;
    sync();
#pragma unroll 1
    for (int distance = 1; distance < kSize; distance *= 2) {
      const double earlier = rank() >= distance ? sums[rank() - distance] : 0.0;
      sync();
      sums[rank()] += earlier;
      sync();
    }
    const double result = carry + (rank() ? sums[rank() - 1] : 0.0);
    carry += sums[kSize - 1];
    sync();
    return result;
  }
};

}  // namespace gpuvar
