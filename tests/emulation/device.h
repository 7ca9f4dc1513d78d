// CUDA's keywords and intrinsics for g++, then the headers that CuPy's kernels begin with.
// It is precompiled, which makes a kernel several times quicker to build.
#include <cuda_fp16.h>
#include <math.h>

#include <cassert>
#include <cstring>
#include <utility>

#include "runtime.h"

#undef __global__
#undef __shared__
#undef __forceinline__
#undef __launch_bounds__
#define __global__
#define __shared__ static  // blocks run one at a time
#define __forceinline__ inline
#define __launch_bounds__(...)

constexpr int warpSize = 32;

inline void __syncthreads() { emulation::wait_for_block(); }

template <class T>
T __shfl_sync(unsigned mask, T value, int source_lane, int = warpSize) {
  emulation::shuffle(&value, sizeof value, mask, source_lane);
  return value;
}
template <class T>
T __shfl_up_sync(unsigned mask, T value, int by, int = warpSize) {
  const int lane = emulation::lane();
  return __shfl_sync(mask, value, lane >= by ? lane - by : lane);
}
template <class T>
T __shfl_down_sync(unsigned mask, T value, int by, int = warpSize) {
  const int lane = emulation::lane();
  return __shfl_sync(mask, value, lane + by < warpSize ? lane + by : lane);
}
template <class T>
T __shfl_xor_sync(unsigned mask, T value, int bits, int = warpSize) {
  return __shfl_sync(mask, value, emulation::lane() ^ bits);
}
inline void __syncwarp(unsigned mask = ~0u) { __shfl_sync(mask, 0, 0); }

template <class T>
T __ldg(const T* address) {
  return *address;
}

template <class To, class From>
To same_bits(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}
inline float __int_as_float(int x) { return same_bits<float>(x); }
inline int __float_as_int(float x) { return same_bits<int>(x); }
inline double __longlong_as_double(long long x) { return same_bits<double>(x); }
inline long long __double_as_longlong(double x) { return same_bits<long long>(x); }
inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline int __ffs(int x) { return __builtin_ffs(x); }
inline int __clz(int x) { return x ? __builtin_clz(x) : 32; }

template <class A, class B>
auto min(A a, B b) {
  return b < a ? b : a;
}
template <class A, class B>
auto max(A a, B b) {
  return a < b ? b : a;
}

// Only one fiber runs at a time, so plain code is atomic.
template <class T, class Expected, class Value>
T atomicCAS(T* address, Expected expected, Value value) {
  return *address == T(expected) ? std::exchange(*address, value) : *address;
}
#define EMULATE_ATOMIC_ADD(T) \
  inline T atomicAdd(T* address, T value) { return std::exchange(*address, *address + value); }
EMULATE_ATOMIC_ADD(int)
EMULATE_ATOMIC_ADD(unsigned)
EMULATE_ATOMIC_ADD(unsigned long long)
EMULATE_ATOMIC_ADD(float)
EMULATE_ATOMIC_ADD(double)

namespace emulation {

template <class... Parameters, size_t... I>
void unpack(void (*kernel)(Parameters...), void** arguments, std::index_sequence<I...>) {
  kernel(*static_cast<Parameters*>(arguments[I])...);
}

// Calls a kernel with the driver's array of pointers to its arguments.
template <class... Parameters>
void call(void (*kernel)(Parameters...), void** arguments) {
  unpack(kernel, arguments, std::index_sequence_for<Parameters...>{});
}

}  // namespace emulation

#include <cupy/complex.cuh>
#include <cupy/carray.cuh>
#include <cupy/atomics.cuh>
#include <cupy/math_constants.h>
