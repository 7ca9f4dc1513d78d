// NumPy's functions over their whole domains, NaN and infinities included, to a few units of
// rounding. A lane's result never depends on the other lanes.
#pragma once
#include "elementary.h"

namespace gpuvar {

constexpr Word kSignBit = 1ull << 63;

GPUVAR_INLINE double infinity() { return from_bits(0x7ff0000000000000ull); }
GPUVAR_INLINE double not_a_number() { return from_bits(0x7ff8000000000000ull); }

// x, which is not negative, with the sign of `like`.
template <class T>
GPUVAR_INLINE T signed_like(T x, T like) {
  return from_bits(to_bits(x) | (to_bits(like) & kSignBit));
}

template <class T>
GPUVAR_INLINE T rounded_down(T x) {
  const T all_whole = 0x1p52;
  const T nearest = signed_like((magnitude(x) + all_whole) - all_whole, x);
  return if_less(magnitude(x), all_whole, if_less(x, nearest, nearest - T(1.0), nearest), x);
}

template <class T>
GPUVAR_INLINE T exp_of_any(T x) {
  const T bounded = if_less(x, T(-750.0), T(-750.0), if_less(T(750.0), x, T(750.0), x));
  const ExpParts<T> parts(bounded);
  // The power of two may be out of range by itself.
  const T moved = if_less(x, T(0.0), T(-64.0), T(64.0));
  const T back = if_less(x, T(0.0), T(0x1p-64), T(0x1p64));
  return parts.series() * parts.scale(moved) * back;
}

template <class T>
GPUVAR_INLINE T log_of_any(T x) {
  const T least_normal = 0x1p-1022;
  const T scaled = if_less(x, least_normal, x * T(0x1p54), x);
  const T usual = logarithm(scaled) - if_less(x, least_normal, T(37.42994775023705), T(0.0));
  const T not_positive = if_equal(x, T(0.0), T(-infinity()), T(not_a_number()));
  return if_less(T(0.0), x, if_less(x, T(infinity()), usual, x), not_positive);
}

template <class T>
GPUVAR_INLINE T log_of_one_plus(T x) {
  const T sum = T(1.0) + x, lost = (x - (sum - T(1.0))) / sum;
  return if_equal(x, T(0.0), x, log_of_any(sum) + if_equal(lost, lost, lost, T(0.0)));
}

template <class T>
GPUVAR_INLINE T hyperbolic_tangent(T x) {
  const ExpParts<T> parts(T(2.0) * if_less(T(20.0), magnitude(x), T(20.0), magnitude(x)));
  const T scale = parts.scale(T(0.0));
  const T less_one = mul_add(parts.rest * parts.slope(), scale, scale - T(1.0));
  return signed_like(less_one / (less_one + T(2.0)), x);
}

// The sine of x plus so many quarter turns, which is 0 or 1.
template <int QUARTERS, class T>
GPUVAR_INLINE T sine(T x) {
  const T rounder = 0x1.8p52;
  const T shifted = mul_add(x, T(0.6366197723675814), rounder), turns = shifted - rounder;
  // pi / 2 is taken off in parts. Up to `reach`, the multiples of the first three are exact.
  const T reach = 1e6;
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
  const T turned = from_bits(to_bits(by_parity) ^ ((quadrant << 62) & kSignBit));
  const T near = QUARTERS ? turned : if_equal(x, T(0.0), x, turned);
  if (usually(!any_less(reach, magnitude(x)))) return near;
  const T far = each_lane(x, [](double angle) { return QUARTERS ? cos(angle) : sin(angle); });
  return if_less(reach, magnitude(x), far, near);
}

// A fractional power is good to about 1e-13. The C library takes whole ones, to keep 2^3 exact.
template <class T>
GPUVAR_INLINE T raised(T x, T y) {
  const T fractional = exp_of_any(y * log_of_any(x));
  const T is_plain =
      if_less(rounded_down(y), y, if_less(T(-infinity()), x, T(1.0), T(0.0)), T(0.0));
  if (!any_less(is_plain, T(1.0))) return fractional;
  const T other = each_lane(x, y, [](double a, double b) { return pow(a, b); });
  return if_less(is_plain, T(1.0), other, fractional);
}

// Python's a % b, which has the sign of b.
GPUVAR_INLINE double modulo(double a, double b) {
  const double left = fmod(a, b);
  return left == 0.0 ? signed_like(0.0, b) : (left < 0.0) != (b < 0.0) ? left + b : left;
}

// Python's a // b, which agrees with a % b where a / b would round up to a whole number.
GPUVAR_INLINE double whole_quotient(double a, double b) {
  if (b == 0.0) return a / b;
  const double left = fmod(a, b);
  const double nearly = (a - left) / b - (left != 0.0 && (left < 0.0) != (b < 0.0));
  const double below = rounded_down(nearly);
  return nearly == 0.0 ? signed_like(0.0, a / b) : below + (nearly - below > 0.5);
}

}  // namespace gpuvar
