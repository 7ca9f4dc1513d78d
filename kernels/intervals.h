// The sides of an interval whose degrees of freedom differ from row to row.
// gpuvar/_intervals.py has the same as array code.
#pragma once
#include "elementary.h"

namespace gpuvar {

// How many standard errors it reaches below and above. The table has the normal quantile, the
// count of coefficients, and then log t as a Chebyshev series in 1 / dof, for dof from 1 up.
template <class T>
GPUVAR_INLINE void interval_half_widths(const double* table, T dof, T skew, T& below, T& above) {
  const double* series = table + 2;
  const T x = T(4.0) / dof - T(2.0);
  T b1 = 0.0, b2 = 0.0;
  for (Index i = Index(table[1]) - 1; i > 0; --i) {
    const T next = mul_add(x, b1, T(series[i]) - b2);
    b2 = b1;
    b1 = next;
  }
  const T log_t = mul_add(T(0.5) * x, b1, T(series[0]) - b2);
  const T t = if_less(dof, T(1.0), T(from_bits(0x7ff8000000000000ull)), exponential(log_t));
  const T size = magnitude(skew) / T(0.11), cube = size * size * size;
  const T stretch = T(0.5 * table[0]) * cube / (T(1.0) + cube);
  const T longer = t * mul_add(T(1.15), stretch, T(1.0));
  const T shorter = t / mul_add(T(0.45), stretch, T(1.0));
  below = if_less(T(0.0), skew, shorter, longer);
  above = if_less(T(0.0), skew, longer, shorter);
}

}  // namespace gpuvar
