// Branch-free elementary functions over limited ranges, which functions.h extends. The coefficients
// are Taylor's for exp, and Chebyshev fits (mpmath.chebyfit) for the others. Results are accurate
// to a few units in the last place.
#pragma once
#include "lanes.h"

namespace gpuvar {

template <class T>
GPUVAR_INLINE T polynomial(T, double highest) {
  return T(highest);
}

template <class T, class... Higher>
GPUVAR_INLINE T polynomial(T x, double lowest, Higher... higher) {
  return mul_add(polynomial(x, higher...), x, T(lowest));
}

// Returns log x, for a positive x that is not subnormal.
template <class T>
GPUVAR_INLINE T logarithm(T x) {
  constexpr Word one = 0x3ff0000000000000ull, sqrt_half = 0x3fe6a09e667f3bcdull;
  constexpr Word two_to_52 = 0x4330000000000000ull, fraction_mask = 0x000fffffffffffffull;
  // Split x into 2^exponent * m, with m between sqrt(1/2) and sqrt(2).
  const auto bits = to_bits(x) + (one - sqrt_half);
  const T exponent = from_bits((bits >> 52) | two_to_52) - T(4503599627370496.0 + 1023.0);
  const T m = from_bits((bits & fraction_mask) + sqrt_half);
  const T s = (m - T(1.0)) / (m + T(1.0));  // log m = 2 atanh s
  const T series =
      polynomial(s * s, 2.0, 0.666666666666667, 0.39999999999899505, 0.28571428625975487,
                 0.2222221113479508, 0.18182889125261723, 0.15331721600556042, 0.14616449685043406);
  return mul_add(exponent, T(0.6931471805599453), s * series);
}

// The range reduction exp(x) = 2^exponent * exp(remainder), with |remainder| <= log(2) / 2.
template <class T>
struct ReducedExp {
  // Adding this rounds to an integer, and leaves it in the low bits with the exponent's bias.
  static constexpr double kRounder = 6755399441055744.0 + 1023.0;
  T shifted, remainder;

  GPUVAR_INLINE explicit ReducedExp(T x) : shifted(mul_add(x, T(1.4426950408889634), T(kRounder))) {
    // log 2 is subtracted in two parts. The first has so few bits that its multiples are exact.
    const T exponent = shifted - T(kRounder);
    remainder = mul_add(exponent, T(-0.6931471803691238), x);
    remainder = mul_add(exponent, T(-1.9082149292705877e-10), remainder);
  }
  // Returns 2^(exponent - exponent_offset).
  GPUVAR_INLINE T power_of_two(T exponent_offset) const {
    return from_bits(to_bits(shifted - exponent_offset) << 52);
  }
  // Returns (exp(remainder) - 1) / remainder.
  GPUVAR_INLINE T expm1_ratio() const {
    return polynomial(remainder, 1.0, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040,
                      1.0 / 40320, 1.0 / 362880, 1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600,
                      1.0 / 6227020800);
  }
  GPUVAR_INLINE T exp_remainder() const { return mul_add(expm1_ratio(), remainder, T(1.0)); }
};

// Returns exp(x), for x between -708 and 709.
template <class T>
GPUVAR_INLINE T exponential(T x) {
  const ReducedExp<T> reduced(x);
  return reduced.exp_remainder() * reduced.power_of_two(T(0.0));
}

// Computes the cosine and sine of the angle 2 pi turns, for turns between -1/2 and 1/2.
template <class T>
GPUVAR_INLINE void cos_sin_of_turns(T turns, T& cosine, T& sine) {
  const T from_quarter = T(0.25) - abs(turns), z = from_quarter * from_quarter;
  cosine = from_quarter * polynomial(z, 6.283185307179586, -41.341702240399755, 81.60524927607362,
                                     -76.70585975282492, 42.058693925428685, -15.0946416761179,
                                     3.8199280942271643, -0.7177337921413454, 0.10089695501646812);
  const T abs_sine = polynomial(z, 1.0, -19.739208802178705, 64.93939402266395, -85.45681720598061,
                                60.24464131316041, -26.426254066690255, 7.903462492085097,
                                -1.7132184107005932, 0.2719458494999813);
  sine = from_bits(to_bits(abs_sine) ^ (to_bits(turns) & 0x8000000000000000ull));
}

}  // namespace gpuvar
