// NumPy's functions over their whole domains, including NaN and the infinities, accurate to a few
// units in the last place. A lane's result never depends on the other lanes.
#pragma once
#include "elementary.h"

namespace gpuvar {

constexpr Word kSignBit = 1ull << 63;

GPUVAR_INLINE double infinity() { return from_bits(0x7ff0000000000000ull); }
GPUVAR_INLINE double not_a_number() { return from_bits(0x7ff8000000000000ull); }

// Returns x, which must not be negative, with the sign of `like`.
template <class T>
GPUVAR_INLINE T with_sign_of(T x, T like) {
  return from_bits(to_bits(x) | (to_bits(like) & kSignBit));
}

template <class T>
GPUVAR_INLINE T round_down(T x) {
  const T min_integral = 0x1p52;  // Every double from here up is an integer.
  const T nearest = with_sign_of((abs(x) + min_integral) - min_integral, x);
  return if_less(abs(x), min_integral, if_less(x, nearest, nearest - T(1.0), nearest), x);
}

template <class T>
GPUVAR_INLINE T full_range_exp(T x) {
  const T bounded = if_less(x, T(-750.0), T(-750.0), if_less(T(750.0), x, T(750.0), x));
  const ReducedExp<T> reduced(bounded);
  // The power of two may overflow or underflow when the result does not, so it is applied in parts.
  const T exponent_offset = if_less(x, T(0.0), T(-64.0), T(64.0));
  const T rescale = if_less(x, T(0.0), T(0x1p-64), T(0x1p64));
  return reduced.exp_remainder() * reduced.power_of_two(exponent_offset) * rescale;
}

template <class T>
GPUVAR_INLINE T full_range_log(T x) {
  const T min_normal = 0x1p-1022;  // Subnormals are scaled by 2^54, whose log is subtracted below.
  const T scaled = if_less(x, min_normal, x * T(0x1p54), x);
  const T finite_log = logarithm(scaled) - if_less(x, min_normal, T(37.42994775023705), T(0.0));
  const T not_positive = if_equal(x, T(0.0), T(-infinity()), T(not_a_number()));
  return if_less(T(0.0), x, if_less(x, T(infinity()), finite_log, x), not_positive);
}

template <class T>
GPUVAR_INLINE T full_range_log1p(T x) {
  const T sum = T(1.0) + x, error = (x - (sum - T(1.0))) / sum;
  return if_equal(x, T(0.0), x, full_range_log(sum) + if_equal(error, error, error, T(0.0)));
}

template <class T>
GPUVAR_INLINE T hyperbolic_tangent(T x) {
  const ReducedExp<T> reduced(T(2.0) * if_less(T(20.0), abs(x), T(20.0), abs(x)));
  const T scale = reduced.power_of_two(T(0.0));
  const T expm1 = mul_add(reduced.remainder * reduced.expm1_ratio(), scale, scale - T(1.0));
  return with_sign_of(expm1 / (expm1 + T(2.0)), x);
}

// Returns sin(x + QUARTERS pi / 2), which is the sine for 0 and the cosine for 1.
template <int QUARTERS, class T>
GPUVAR_INLINE T sine(T x) {
  const T rounder = 0x1.8p52;
  const T shifted = mul_add(x, T(0.6366197723675814), rounder), turns = shifted - rounder;
  // pi / 2 is subtracted in four parts. Up to max_reduced, multiples of the first three are exact.
  const T max_reduced = 1e6;
  T r = mul_add(turns, T(-0x1.921fb544p+0), x);
  r = mul_add(turns, T(-0x1.0b4611a6p-34), r);
  r = mul_add(turns, T(-0x1.3198a2ep-69), r);
  r = mul_add(turns, T(-0x1.b839a252049c1p-104), r);
  const T odd = r * polynomial(r * r, 1.0, -1.0 / 6, 1.0 / 120, -1.0 / 5040, 1.0 / 362880,
                               -1.0 / 39916800, 1.0 / 6227020800, -1.0 / 1307674368000);
  const T even = polynomial(r * r, 1.0, -1.0 / 2, 1.0 / 24, -1.0 / 720, 1.0 / 40320, -1.0 / 3628800,
                            1.0 / 479001600, -1.0 / 87178291200, 1.0 / 20922789888000);
  const auto quadrant = to_bits(shifted) + Word(QUARTERS);
  const T by_parity = if_less(T(0.0), from_bits((quadrant & Word(1)) << 62), even, odd);
  const T with_sign = from_bits(to_bits(by_parity) ^ ((quadrant << 62) & kSignBit));
  const T by_series = QUARTERS ? with_sign : if_equal(x, T(0.0), x, with_sign);
  if (likely(!any_less(max_reduced, abs(x)))) return by_series;
  const T by_libm = map_lanes(x, [](double angle) { return QUARTERS ? cos(angle) : sin(angle); });
  return if_less(max_reduced, abs(x), by_libm, by_series);
}

// Returns x^y, to about 1e-13 for a fractional y. The C library takes the rest, so 2^3 is exact.
template <class T>
GPUVAR_INLINE T full_range_pow(T x, T y) {
  const T fractional = full_range_exp(y * full_range_log(x));
  const T is_fractional =
      if_less(round_down(y), y, if_less(T(-infinity()), x, T(1.0), T(0.0)), T(0.0));
  if (!any_less(is_fractional, T(1.0))) return fractional;
  const T by_libm = map_lanes(x, y, [](double a, double b) { return pow(a, b); });
  return if_less(is_fractional, T(1.0), by_libm, fractional);
}

// Returns Python's a % b, which has the sign of b.
GPUVAR_INLINE double modulo(double a, double b) {
  const double rem = fmod(a, b);
  return rem == 0.0 ? with_sign_of(0.0, b) : (rem < 0.0) != (b < 0.0) ? rem + b : rem;
}

// Returns Python's a // b, which agrees with a % b even where a / b rounds up to an integer.
GPUVAR_INLINE double floor_quotient(double a, double b) {
  if (b == 0.0) return a / b;
  const double rem = fmod(a, b);
  const double quotient = (a - rem) / b - (rem != 0.0 && (rem < 0.0) != (b < 0.0));
  const double floored = round_down(quotient);
  return quotient == 0.0 ? with_sign_of(0.0, a / b) : floored + (quotient - floored > 0.5);
}

}  // namespace gpuvar
