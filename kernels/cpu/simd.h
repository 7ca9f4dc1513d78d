// The CPU's lane type: two hardware vectors side by side, so that one hides the other's latency.
#pragma once
#include "../lanes.h"

#if defined(__SSE2__)
#include <immintrin.h>
#endif

namespace gpuvar {

#if defined(__AVX512F__)
constexpr int kWidth = 8;
#elif defined(__AVX2__)
constexpr int kWidth = 4;
#else
constexpr int kWidth = 2;
#endif

typedef double Doubles __attribute__((vector_size(8 * kWidth)));
typedef Word Words __attribute__((vector_size(8 * kWidth)));
typedef float Floats __attribute__((vector_size(4 * kWidth)));

// The few operations that vector extensions lack, or compile badly.
#if defined(__AVX512F__)
// The masked forms spare GCC 12 a false warning about the plain ones' undefined operand.
GPUVAR_INLINE Doubles mul_add(Doubles a, Doubles b, Doubles c) { return _mm512_fmadd_pd(a, b, c); }
GPUVAR_INLINE Doubles square_root(Doubles x) { return _mm512_maskz_sqrt_pd(0xff, x); }
GPUVAR_INLINE Doubles larger(Doubles a, Doubles b) { return _mm512_maskz_max_pd(0xff, a, b); }
GPUVAR_INLINE Doubles widen(Floats x) { return _mm512_maskz_cvtps_pd(0xff, x); }
GPUVAR_INLINE Words multiply_low_halves(Words a, Words b) {
  return (Words)_mm512_maskz_mul_epu32(0xff, (__m512i)a, (__m512i)b);
}
#elif defined(__AVX2__)
GPUVAR_INLINE Doubles mul_add(Doubles a, Doubles b, Doubles c) { return _mm256_fmadd_pd(a, b, c); }
GPUVAR_INLINE Doubles square_root(Doubles x) { return _mm256_sqrt_pd(x); }
GPUVAR_INLINE Doubles larger(Doubles a, Doubles b) { return _mm256_max_pd(a, b); }
GPUVAR_INLINE Doubles widen(Floats x) { return _mm256_cvtps_pd(x); }
GPUVAR_INLINE Words multiply_low_halves(Words a, Words b) {
  return (Words)_mm256_mul_epu32((__m256i)a, (__m256i)b);
}
#else
GPUVAR_INLINE Doubles mul_add(Doubles a, Doubles b, Doubles c) {
#ifdef GPUVAR_HAS_FMA
  return Doubles{mul_add(a[0], b[0], c[0]), mul_add(a[1], b[1], c[1])};
#else
  return a * b + c;
#endif
}
GPUVAR_INLINE Doubles square_root(Doubles x) {
  return Doubles{square_root(x[0]), square_root(x[1])};
}
GPUVAR_INLINE Doubles larger(Doubles a, Doubles b) { return a > b ? a : b; }
GPUVAR_INLINE Doubles widen(Floats x) { return __builtin_convertvector(x, Doubles); }
GPUVAR_INLINE Words multiply_low_halves(Words a, Words b) {
#if defined(__SSE2__)
  return (Words)_mm_mul_epu32((__m128i)a, (__m128i)b);
#else
  return (a & 0xffffffffull) * (b & 0xffffffffull);
#endif
}
#endif

// A shuffle, since shifts compete with the multiplications for their port.
GPUVAR_INLINE Words high_halves(Words x) {
#if defined(__AVX512F__)
  return (Words)_mm512_maskz_shuffle_epi32(0xffff, (__m512i)x, _MM_PERM_DDBB);
#elif defined(__AVX2__)
  return (Words)_mm256_shuffle_epi32((__m256i)x, 0xf5);
#else
  return x >> 32;
#endif
}

struct Pack {
  Doubles low, high;

  Pack() = default;
  GPUVAR_INLINE Pack(Doubles low_half, Doubles high_half) : low(low_half), high(high_half) {}
  GPUVAR_INLINE Pack(double x) : low(x - Doubles{}), high(low) {}
};

struct PackBits {
  Words low, high;

  GPUVAR_INLINE PackBits(Words low_half, Words high_half) : low(low_half), high(high_half) {}
  GPUVAR_INLINE PackBits(Word x) : low(x + Words{}), high(low) {}
};

template <>
struct Lane<Pack> {
  using Bits = PackBits;
  static constexpr int count = 2 * kWidth, side_by_side = 4;
};

GPUVAR_INLINE Pack operator+(Pack a, Pack b) { return {a.low + b.low, a.high + b.high}; }
GPUVAR_INLINE Pack operator-(Pack a, Pack b) { return {a.low - b.low, a.high - b.high}; }
GPUVAR_INLINE Pack operator*(Pack a, Pack b) { return {a.low * b.low, a.high * b.high}; }
GPUVAR_INLINE Pack operator/(Pack a, Pack b) { return {a.low / b.low, a.high / b.high}; }
GPUVAR_INLINE Pack mul_add(Pack a, Pack b, Pack c) {
  return {mul_add(a.low, b.low, c.low), mul_add(a.high, b.high, c.high)};
}
GPUVAR_INLINE Pack square_root(Pack x) { return {square_root(x.low), square_root(x.high)}; }
GPUVAR_INLINE Pack larger(Pack a, Pack b) { return {larger(a.low, b.low), larger(a.high, b.high)}; }
GPUVAR_INLINE Pack if_less(Pack a, Pack b, Pack yes, Pack no) {
  return {a.low < b.low ? yes.low : no.low, a.high < b.high ? yes.high : no.high};
}
GPUVAR_INLINE Pack if_equal(Pack a, Pack b, Pack yes, Pack no) {
  return {a.low == b.low ? yes.low : no.low, a.high == b.high ? yes.high : no.high};
}

GPUVAR_INLINE bool any_less(Pack a, Pack b) {
  const auto either = (a.low < b.low) | (a.high < b.high);
  auto found = either[0];
  for (int i = 1; i < kWidth; ++i) found |= either[i];
  return found != 0;
}

template <class F>
GPUVAR_INLINE Pack each_lane(Pack x, Pack y, F function) {
  double firsts[2 * kWidth], seconds[2 * kWidth];
  __builtin_memcpy(firsts, &x, sizeof x);
  __builtin_memcpy(seconds, &y, sizeof y);
  for (int i = 0; i < 2 * kWidth; ++i) firsts[i] = function(firsts[i], seconds[i]);
  __builtin_memcpy(static_cast<void*>(&x), firsts, sizeof x);
  return x;
}

template <class F>
GPUVAR_INLINE Pack each_lane(Pack x, F function) {
  return each_lane(x, x, [function](double value, double) { return function(value); });
}

GPUVAR_INLINE PackBits to_bits(Pack x) { return {(Words)x.low, (Words)x.high}; }
GPUVAR_INLINE Pack from_bits(PackBits x) { return {(Doubles)x.low, (Doubles)x.high}; }
GPUVAR_INLINE PackBits operator+(PackBits a, PackBits b) {
  return {a.low + b.low, a.high + b.high};
}
GPUVAR_INLINE PackBits operator^(PackBits a, PackBits b) {
  return {a.low ^ b.low, a.high ^ b.high};
}
GPUVAR_INLINE PackBits operator&(PackBits a, PackBits b) {
  return {a.low & b.low, a.high & b.high};
}
GPUVAR_INLINE PackBits operator|(PackBits a, PackBits b) {
  return {a.low | b.low, a.high | b.high};
}
GPUVAR_INLINE PackBits operator>>(PackBits a, int by) { return {a.low >> by, a.high >> by}; }
GPUVAR_INLINE PackBits operator<<(PackBits a, int by) { return {a.low << by, a.high << by}; }
GPUVAR_INLINE PackBits multiply_low_halves(PackBits a, PackBits b) {
  return {multiply_low_halves(a.low, b.low), multiply_low_halves(a.high, b.high)};
}
GPUVAR_INLINE PackBits high_halves(PackBits x) { return {high_halves(x.low), high_halves(x.high)}; }

GPUVAR_INLINE Doubles load(const double* from) {
  Doubles x;
  __builtin_memcpy(&x, from, sizeof x);
  return x;
}

GPUVAR_INLINE Doubles load(const float* from) {
  Floats x;
  __builtin_memcpy(&x, from, sizeof x);
  return widen(x);
}

// Swaps the off-diagonal SPAN x SPAN blocks of each pair of rows; I lists the lanes.
template <int SPAN, int... I>
GPUVAR_INLINE void swap_blocks(Doubles (&rows)[kWidth]) {
  GPUVAR_UNROLL
  for (int i = 0; i < kWidth; ++i) {
    if (i & SPAN) continue;
    const Doubles a = rows[i], b = rows[i + SPAN];
#ifdef __clang__
    rows[i] = __builtin_shufflevector(a, b, (I & SPAN ? kWidth + I - SPAN : I)...);
    rows[i + SPAN] = __builtin_shufflevector(a, b, (I & SPAN ? kWidth + I : I + SPAN)...);
#else
    rows[i] = __builtin_shuffle(a, b, Words{Word(I & SPAN ? kWidth + I - SPAN : I)...});
    rows[i + SPAN] = __builtin_shuffle(a, b, Words{Word(I & SPAN ? kWidth + I : I + SPAN)...});
#endif
  }
  if constexpr (2 * SPAN < kWidth) swap_blocks<2 * SPAN, I...>(rows);
}

template <int... I>
GPUVAR_INLINE void transpose(Doubles (&rows)[kWidth]) {
  if constexpr (sizeof...(I) < kWidth) {
    transpose<I..., int(sizeof...(I))>(rows);
  } else {
    swap_blocks<1, I...>(rows);
  }
}

}  // namespace gpuvar
