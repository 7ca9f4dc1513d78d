// The lane type T holds one row per lane. This file gives the one-lane case, a plain double;
// cpu/simd.h gives the same operations on vectors. NVRTC compiles every header in this folder,
// and has no system headers; it knows sin, cos, pow and fmod by itself.
#pragma once

#ifdef __CUDACC__
#define GPUVAR_INLINE __device__ __forceinline__
#define GPUVAR_UNROLL _Pragma("unroll")
#define GPUVAR_SIDE_BY_SIDE GPUVAR_UNROLL
#else
#include <math.h>
#define GPUVAR_INLINE inline __attribute__((always_inline))
#define GPUVAR_UNROLL _Pragma("GCC unroll 16")
// A short loop whose turns are independent, so that they can fill a vector where a lone row cannot.
#define GPUVAR_SIDE_BY_SIDE _Pragma("omp simd")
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

// A size that no lane reaches may as well be any other such size.
GPUVAR_INLINE Step as_steps(Index size) {
  return Step(sizeof(Step) < sizeof(Index) && size > (1 << 30) ? 1 << 30 : size);
}

template <class T>
struct Lane {
  using Bits = Word;
  static constexpr int count = 1;
  // How many turns a GPUVAR_SIDE_BY_SIDE loop should have.
#ifdef __CUDACC__
  static constexpr int side_by_side = 4;
#else
  static constexpr int side_by_side = 32;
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

GPUVAR_INLINE bool usually(bool condition) { return __builtin_expect(condition, true); }

// a < b ? yes : no, lane by lane.
GPUVAR_INLINE double if_less(double a, double b, double yes, double no) { return a < b ? yes : no; }
GPUVAR_INLINE double if_equal(double a, double b, double yes, double no) {
  return a == b ? yes : no;
}
GPUVAR_INLINE bool any_less(double a, double b) { return a < b; }
GPUVAR_INLINE double larger(double a, double b) { return a > b ? a : b; }
GPUVAR_INLINE Word multiply_low_halves(Word a, Word b) { return (Word)(unsigned)a * (unsigned)b; }
// The high half of each lane, moved to the low half. What is left above it does not matter.
GPUVAR_INLINE Word high_halves(Word x) { return x >> 32; }

template <class F>
GPUVAR_INLINE double each_lane(double x, F function) {
  return function(x);
}

template <class F>
GPUVAR_INLINE double each_lane(double x, double y, F function) {
  return function(x, y);
}

template <class T>
GPUVAR_INLINE T magnitude(T x) {
  return from_bits(to_bits(x) & 0x7fffffffffffffffull);
}

// A NaN becomes `low`.
template <class T>
GPUVAR_INLINE T clamped(T x, T low, T high) {
  return if_less(high, x, high, larger(x, low));
}

}  // namespace gpuvar
