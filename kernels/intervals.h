// The half-widths of confidence intervals whose degrees of freedom differ from row to row.
// gpuvar/_core/intervals.py has the same formulas as array code, and explains the constants.
#pragma once
#include "elementary.h"

namespace gpuvar {

// Computes how many standard errors the interval extends below and above the estimate. The table
// holds the normal quantile, the number of coefficients, and then the coefficients of log t as a
// Chebyshev series in 1 / dof, for dof >= 1. The series is summed by Clenshaw's recurrence.
template <class T>
GPUVAR_INLINE void interval_half_widths(const double* table, T dof, T skew, T& below, T& above) {
  const double* coefficients = table + 2;
  const T x = T(4.0) / dof - T(2.0);
  T b1 = 0.0, b2 = 0.0;
  for (Index i = Index(table[1]) - 1; i > 0; --i) {
    const T next = mul_add(x, b1, T(coefficients[i]) - b2);
    b2 = b1;
    b1 = next;
  }
  const T log_t = mul_add(T(0.5) * x, b1, T(coefficients[0]) - b2);
  const T t = if_less(dof, T(1.0), T(from_bits(0x7ff8000000000000ull)), exponential(log_t));
  const T scaled_skew = abs(skew) / T(0.11), cube = scaled_skew * scaled_skew * scaled_skew;
  const T stretch = T(0.5 * table[0]) * cube / (T(1.0) + cube);
  const T longer = t * mul_add(T(1.15), stretch, T(1.0));
  const T shorter = t / mul_add(T(0.45), stretch, T(1.0));
  below = if_less(T(0.0), skew, shorter, longer);
  above = if_less(T(0.0), skew, longer, shorter);
}

}  // namespace gpuvar
