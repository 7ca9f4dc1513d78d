// A block of threads that works on one row together. The order of each sum is fixed.
#pragma once
#include "../lanes.h"

namespace gpuvar {

struct Block {
  static constexpr int kSize = 256;

  static GPUVAR_INLINE int rank() { return threadIdx.x; }
  static GPUVAR_INLINE void wait() { __syncthreads(); }

  // Every thread gives a value, and gets what they all come to.
  template <class Join>
  static GPUVAR_INLINE double joined(double own, Join join) {
    __shared__ double values[kSize];
    values[rank()] = own;
    wait();
#pragma unroll 1
    for (int half = kSize / 2; half > 0; half /= 2) {
      if (rank() < half) values[rank()] = join(values[rank()], values[rank() + half]);
      wait();
    }
    const double whole = values[0];
    wait();
    return whole;
  }
  static GPUVAR_INLINE double total(double own) {
    return joined(own, [](double a, double b) { return a + b; });
  }
  static GPUVAR_INLINE double most(double own) {
    return joined(own, [](double a, double b) { return larger(a, b); });
  }

  // `carried`, plus the values of the threads before this one. It is left with all of them added.
  static GPUVAR_INLINE double before(double own, double& carried) {
    __shared__ double sums[kSize];
    sums[rank()] = own;
    wait();
#pragma unroll 1
    for (int reach = 1; reach < kSize; reach *= 2) {
      const double earlier = rank() >= reach ? sums[rank() - reach] : 0.0;
      wait();
      sums[rank()] += earlier;
      wait();
    }
    const double found = carried + (rank() ? sums[rank() - 1] : 0.0);
    carried += sums[kSize - 1];
    wait();
    return found;
  }
};

}  // namespace gpuvar
