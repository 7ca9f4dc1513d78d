// Elementary functions without branches, over limited ranges; functions.h widens them. Coefficients
// are Taylor's for exp, and else Chebyshev fits (mpmath.chebyfit); results are within a few units
// of rounding.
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

// For positive, normal x.
template <class T>
GPUVAR_INLINE T logarithm(T x) {
  constexpr Word one = 0x3ff0000000000000ull, root_half = 0x3fe6a09e667f3bcdull;
  constexpr Word two_to_52 = 0x4330000000000000ull, fraction = 0x000fffffffffffffull;
  // Split x into 2^exponent * m, with m between sqrt(1/2) and sqrt(2).
  const auto bits = to_bits(x) + (one - root_half);
  const T exponent = from_bits((bits >> 52) | two_to_52) - T(4503599627370496.0 + 1023.0);
  const T m = from_bits((bits & fraction) + root_half);
  const T s = (m - T(1.0)) / (m + T(1.0));  // log m = 2 atanh s
  const T series =
      polynomial(s * s, 2.0, 0.666666666666667, 0.39999999999899505, 0.28571428625975487,
                 0.2222221113479508, 0.18182889125261723, 0.15331721600556042, 0.14616449685043406);
  return mul_add(exponent, T(0.6931471805599453), s * series);
}

// exp(x) as a power of two, times exp of what is left.
template <class T>
struct ExpParts {
  // Adding this rounds to a whole number, which is then the low bits, with the exponent's bias.
  static constexpr double kRounder = 6755399441055744.0 + 1023.0;
  T shifted, rest;

  GPUVAR_INLINE explicit ExpParts(T x) : shifted(mul_add(x, T(1.4426950408889634), T(kRounder))) {
    // log 2 is taken off in two parts, the first so short that its multiples are exact.
    const T halvings = shifted - T(kRounder);
    rest = mul_add(halvings, T(-0.6931471803691238), x);
    rest = mul_add(halvings, T(-1.9082149292705877e-10), rest);
  }
  // The power of two, with its exponent lowered by so much.
  GPUVAR_INLINE T scale(T less) const { return from_bits(to_bits(shifted - less) << 52); }
  // (exp(rest) - 1) / rest
  GPUVAR_INLINE T slope() const {
    return polynomial(rest, 1.0, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040,
                      1.0 / 40320, 1.0 / 362880, 1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600,
                      1.0 / 6227020800);
  }
  GPUVAR_INLINE T series() const { return mul_add(slope(), rest, T(1.0)); }
};

// For x between -708 and 709.
template <class T>
GPUVAR_INLINE T exponential(T x) {
  const ExpParts<T> parts(x);
  return parts.series() * parts.scale(T(0.0));
}

// The cosine and sine of 2 pi turns, for turns between -1/2 and 1/2.
template <class T>
GPUVAR_INLINE void circle_point(T turns, T& cosine, T& sine) {
  const T from_top = T(0.25) - magnitude(turns), z = from_top * from_top;
  cosine = from_top * polynomial(z, 6.283185307179586, -41.341702240399755, 81.60524927607362,
                                 -76.70585975282492, 42.058693925428685, -15.0946416761179,
                                 3.8199280942271643, -0.7177337921413454, 0.10089695501646812);
  const T height = polynomial(z, 1.0, -19.739208802178705, 64.93939402266395, -85.45681720598061,
                              60.24464131316041, -26.426254066690255, 7.903462492085097,
                              -1.7132184107005932, 0.2719458494999813);
  sine = from_bits(to_bits(height) ^ (to_bits(turns) & 0x8000000000000000ull));
}

}  // namespace gpuvar
