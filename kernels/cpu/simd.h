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
GPUVAR_INLINE Doubles max(Doubles a, Doubles b) { return _mm512_maskz_max_pd(0xff, a, b); }
GPUVAR_INLINE Doubles widen(Floats x) { return _mm512_maskz_cvtps_pd(0xff, x); }
GPUVAR_INLINE Words multiply_low_halves(Words a, Words b) {
  return (Words)_mm512_maskz_mul_epu32(0xff, (__m512i)a, (__m512i)b);
}
#elif defined(__AVX2__)
GPUVAR_INLINE Doubles mul_add(Doubles a, Doubles b, Doubles c) { return _mm256_fmadd_pd(a, b, c); }
GPUVAR_INLINE Doubles square_root(Doubles x) { return _mm256_sqrt_pd(x); }
GPUVAR_INLINE Doubles max(Doubles a, Doubles b) { return _mm256_max_pd(a, b); }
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
GPUVAR_INLINE Doubles max(Doubles a, Doubles b) { return a > b ? a : b; }
GPUVAR_INLINE Doubles widen(Floats x) { return __builtin_convertvector(x, Doubles); }
GPUVAR_INLINE Words multiply_low_halves(Words a, Words b) {
#if defined(__SSE2__)
  return (Words)_mm_mul_epu32((__m128i)a, (__m128i)b);
#else
  return (a & 0xffffffffull) * (b & 0xffffffffull);
#endif
}
#endif

// This uses a shuffle, since shifts compete with the multiplications for an execution port.
GPUVAR_INLINE Words high_halves(Words x) {
#if defined(__AVX512F__)
  return (Words)_mm512_maskz_shuffle_epi32(0xffff, (__m512i)x, _MM_PERM_DDBB);
#elif defined(__AVX2__)
  return (Words)_mm256_shuffle_epi32((__m256i)x, 0xf5);
#else
  return x >> 32;
#endif
}

GPUVAR_INLINE Doubles if_less(Doubles a, Doubles b, Doubles yes, Doubles no) {
  return a < b ? yes : no;
}
GPUVAR_INLINE Doubles if_equal(Doubles a, Doubles b, Doubles yes, Doubles no) {
  return a == b ? yes : no;
}
GPUVAR_INLINE Words to_bits(Doubles x) { return (Words)x; }
GPUVAR_INLINE Doubles from_bits(Words x) { return (Doubles)x; }

// Returns a vector with x in every lane. The second argument only selects the type.
GPUVAR_INLINE Doubles broadcast(double x, Doubles) { return x - Doubles{}; }
GPUVAR_INLINE Words broadcast(Word x, Words) { return x + Words{}; }

// Two vectors of Number, or two pairs of them.
template <class Half, class Number>
struct Pair {
  Half low, high;

  Pair() = default;
  GPUVAR_INLINE Pair(Half low_half, Half high_half) : low(low_half), high(high_half) {}
  GPUVAR_INLINE Pair(Number x) : low(broadcast(x, Half())), high(low) {}
  // GCC's default copy goes through memory, 16 bytes at a time, and keeps a Pair out of registers.
  GPUVAR_INLINE Pair(const Pair& other) : low(other.low), high(other.high) {}
  GPUVAR_INLINE Pair& operator=(const Pair& other) {
    low = other.low;
    high = other.high;
    return *this;
  }

  friend GPUVAR_INLINE Pair operator+(Pair a, Pair b) { return {a.low + b.low, a.high + b.high}; }
  friend GPUVAR_INLINE Pair operator-(Pair a, Pair b) { return {a.low - b.low, a.high - b.high}; }
  friend GPUVAR_INLINE Pair operator*(Pair a, Pair b) { return {a.low * b.low, a.high * b.high}; }
  friend GPUVAR_INLINE Pair operator/(Pair a, Pair b) { return {a.low / b.low, a.high / b.high}; }
  friend GPUVAR_INLINE Pair operator^(Pair a, Pair b) { return {a.low ^ b.low, a.high ^ b.high}; }
  friend GPUVAR_INLINE Pair operator&(Pair a, Pair b) { return {a.low & b.low, a.high & b.high}; }
  friend GPUVAR_INLINE Pair operator|(Pair a, Pair b) { return {a.low | b.low, a.high | b.high}; }
  friend GPUVAR_INLINE Pair operator>>(Pair a, int bits) { return {a.low >> bits, a.high >> bits}; }
  friend GPUVAR_INLINE Pair operator<<(Pair a, int bits) { return {a.low << bits, a.high << bits}; }

  friend GPUVAR_INLINE Pair broadcast(Number x, Pair) { return x; }
  friend GPUVAR_INLINE Pair mul_add(Pair a, Pair b, Pair c) {
    return {mul_add(a.low, b.low, c.low), mul_add(a.high, b.high, c.high)};
  }
  friend GPUVAR_INLINE Pair square_root(Pair x) {
    return {square_root(x.low), square_root(x.high)};
  }
  friend GPUVAR_INLINE Pair max(Pair a, Pair b) { return {max(a.low, b.low), max(a.high, b.high)}; }
  friend GPUVAR_INLINE Pair if_less(Pair a, Pair b, Pair yes, Pair no) {
    return {if_less(a.low, b.low, yes.low, no.low), if_less(a.high, b.high, yes.high, no.high)};
  }
  friend GPUVAR_INLINE Pair if_equal(Pair a, Pair b, Pair yes, Pair no) {
    return {if_equal(a.low, b.low, yes.low, no.low), if_equal(a.high, b.high, yes.high, no.high)};
  }
  friend GPUVAR_INLINE Pair multiply_low_halves(Pair a, Pair b) {
    return {multiply_low_halves(a.low, b.low), multiply_low_halves(a.high, b.high)};
  }
  friend GPUVAR_INLINE Pair high_halves(Pair x) {
    return {high_halves(x.low), high_halves(x.high)};
  }
};

using Pack = Pair<Doubles, double>;
using PackBits = Pair<Words, Word>;
// Two Packs, for chains of operations so long that two vectors would leave the CPU waiting.
using Wide = Pair<Pack, double>;
using WideBits = Pair<PackBits, Word>;

template <>
struct Lane<Pack> {
  using Bits = PackBits;
  static constexpr int count = 2 * kWidth, simd_loop_length = 4;
};

template <>
struct Lane<Wide> {
  using Bits = WideBits;
  static constexpr int count = 4 * kWidth;
};

GPUVAR_INLINE PackBits to_bits(Pack x) { return {to_bits(x.low), to_bits(x.high)}; }
GPUVAR_INLINE WideBits to_bits(Wide x) { return {to_bits(x.low), to_bits(x.high)}; }
GPUVAR_INLINE Pack from_bits(PackBits x) { return {from_bits(x.low), from_bits(x.high)}; }
GPUVAR_INLINE Wide from_bits(WideBits x) { return {from_bits(x.low), from_bits(x.high)}; }

GPUVAR_INLINE bool any_less(Pack a, Pack b) {
  const auto either = (a.low < b.low) | (a.high < b.high);
  auto any = either[0];
  for (int i = 1; i < kWidth; ++i) any |= either[i];
  return any != 0;
}

template <class Half, class F>
GPUVAR_INLINE Pair<Half, double> map_lanes(Pair<Half, double> x, Pair<Half, double> y, F function) {
  constexpr int kCount = sizeof x / sizeof(double);
  double xs[kCount], ys[kCount];
  __builtin_memcpy(xs, &x, sizeof x);
  __builtin_memcpy(ys, &y, sizeof y);
  for (int i = 0; i < kCount; ++i) xs[i] = function(xs[i], ys[i]);
  __builtin_memcpy(static_cast<void*>(&x), xs, sizeof x);
  return x;
}

template <class Half, class F>
GPUVAR_INLINE Pair<Half, double> map_lanes(Pair<Half, double> x, F function) {
  return map_lanes(x, x, [function](double value, double) { return function(value); });
}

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

template <class Value>
GPUVAR_INLINE Pack load_pack(const Value* from) {
  return {load(from), load(from + kWidth)};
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
