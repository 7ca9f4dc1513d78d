// Kernels are templates over a lane type T, which holds one row (series) in each lane. This file
// defines the operations for a plain double, which is one lane, and cpu/simd.h defines them for
// vectors. NVRTC compiles every header in this folder. It has no system headers, but has sin, cos,
// pow and fmod built in.
#pragma once

#ifdef __CUDACC__
#define GPUVAR_INLINE __device__ __forceinline__
#define GPUVAR_UNROLL _Pragma("unroll")
#define GPUVAR_SIMD_LOOP GPUVAR_UNROLL
#else
#include <math.h>
#define GPUVAR_INLINE inline __attribute__((always_inline))
#define GPUVAR_UNROLL _Pragma("GCC unroll 16")
// Marks a short loop with independent iterations, which can fill a vector when one row cannot.
#define GPUVAR_SIMD_LOOP _Pragma("omp simd")
#endif

namespace gpuvar {

using Index = long long;
using Word = unsigned long long;

// A count of steps within a lane. A GPU's lanes are short, and its 64-bit integers cost double.
#ifdef __CUDACC__
using Step = int;
#else
using Step = Index;
#endif

// Converts a size to a Step. No GPU lane reaches 2^30 steps, so a larger size is capped there.
GPUVAR_INLINE Step as_steps(Index size) {
  return Step(sizeof(Step) < sizeof(Index) && size > (1 << 30) ? 1 << 30 : size);
}

template <class T>
struct Lane {
  using Bits = Word;
  static constexpr int count = 1;
  // The number of iterations that a GPUVAR_SIMD_LOOP should have.
#ifdef __CUDACC__
  static constexpr int simd_loop_length = 4;
#else
  static constexpr int simd_loop_length = 32;
#endif
};

// Automatic contraction is off in every build, so a row rounds alike in a vector and alone.
#ifdef __CUDACC__
GPUVAR_INLINE double mul_add(double a, double b, double c) { return fma(a, b, c); }
GPUVAR_INLINE double square_root(double x) { return sqrt(x); }
GPUVAR_INLINE Word to_bits(double x) { return (Word)__double_as_longlong(x); }
GPUVAR_INLINE double from_bits(Word x) { return __longlong_as_double((long long)x); }
#else
#if defined(__FMA__) || defined(__aarch64__)
#define GPUVAR_HAS_FMA
GPUVAR_INLINE double mul_add(double a, double b, double c) { return __builtin_fma(a, b, c); }
#else
GPUVAR_INLINE double mul_add(double a, double b, double c) { return a * b + c; }
#endif
GPUVAR_INLINE double square_root(double x) { return __builtin_sqrt(x); }
GPUVAR_INLINE Word to_bits(double x) {
  Word bits;
  __builtin_memcpy(&bits, &x, sizeof bits);
  return bits;
}
GPUVAR_INLINE double from_bits(Word bits) {
  double x;
  __builtin_memcpy(&x, &bits, sizeof x);
  return x;
}
#endif

GPUVAR_INLINE bool likely(bool condition) { return __builtin_expect(condition, true); }

// Returns a < b ? yes : no in each lane. Kernels select in this way because lanes cannot branch.
GPUVAR_INLINE double if_less(double a, double b, double yes, double no) { return a < b ? yes : no; }
GPUVAR_INLINE double if_equal(double a, double b, double yes, double no) {
  return a == b ? yes : no;
}
GPUVAR_INLINE bool any_less(double a, double b) { return a < b; }
// Returns b if either is NaN, as x86's instruction does, so the order of the arguments matters.
// Within this namespace, max, min and abs hide the functions of CUDA and of the C library.
GPUVAR_INLINE double max(double a, double b) { return a > b ? a : b; }
GPUVAR_INLINE Word multiply_low_halves(Word a, Word b) { return (Word)(unsigned)a * (unsigned)b; }
// Moves the high half of each lane to the low half. The result's high half is unspecified.
GPUVAR_INLINE Word high_halves(Word x) { return x >> 32; }

template <class F>
GPUVAR_INLINE double map_lanes(double x, F function) {
  return function(x);
}

template <class F>
GPUVAR_INLINE double map_lanes(double x, double y, F function) {
  return function(x, y);
}

template <class T>
GPUVAR_INLINE T abs(T x) {
  return from_bits(to_bits(x) & 0x7fffffffffffffffull);
}

// A NaN becomes `low`.
template <class T>
GPUVAR_INLINE T clamp(T x, T low, T high) {
  return if_less(high, x, high, max(x, low));
}

}  // namespace gpuvar
