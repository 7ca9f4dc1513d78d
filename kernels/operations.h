// The operations of a traced step, which the CPU's interpreter and the GPU's generated source both
// call. Each has the name and meaning of a NumPy function, but a comparison gives 1 or 0.
#pragma once
#include "functions.h"
#include "random.h"

// gpuvar/_tracing/graph.py lists them in the same order.
#define GPUVAR_OPERATIONS(X)                                                                \
  X(copy, a)                                                                                \
  X(add, a + b)                                                                             \
  X(subtract, a - b)                                                                        \
  X(multiply, (a * b))                                                                      \
  X(divide, a / b)                                                                          \
  X(floor_divide, map_lanes(a, b, [](double x, double y) { return floor_quotient(x, y); })) \
  X(remainder, map_lanes(a, b, [](double x, double y) { return modulo(x, y); }))            \
  X(power, full_range_pow(a, b))                                                            \
  X(minimum, if_equal(a, a, if_less(a, b, a, b), a))                                        \
  X(maximum, if_equal(a, a, max(a, b), a))                                                  \
  X(less, if_less(a, b, T(1.0), T(0.0)))                                                    \
  X(less_equal, if_equal(a, b, T(1.0), if_less(a, b, T(1.0), T(0.0))))                      \
  X(equal, if_equal(a, b, T(1.0), T(0.0)))                                                  \
  X(not_equal, if_equal(a, b, T(0.0), T(1.0)))                                              \
  X(where, if_equal(a, T(0.0), c, b))                                                       \
  X(negative, from_bits(to_bits(a) ^ kSignBit))                                             \
  X(absolute, abs(a))                                                                       \
  X(sign, if_less(T(0.0), abs(a), with_sign_of(T(1.0), a), abs(a)))                         \
  X(floor, round_down(a))                                                                   \
  X(sqrt, square_root(a))                                                                   \
  X(exp, full_range_exp(a))                                                                 \
  X(log, full_range_log(a))                                                                 \
  X(log1p, full_range_log1p(a))                                                             \
  X(sin, sine<0>(a))                                                                        \
  X(cos, sine<1>(a))                                                                        \
  X(tanh, hyperbolic_tangent(a))

namespace gpuvar {
namespace operation {

#define GPUVAR_DEFINE(name, ...)                                                      \
  template <class T>                                                                  \
  GPUVAR_INLINE T name(T a, [[maybe_unused]] T b = 0.0, [[maybe_unused]] T c = 0.0) { \
    return __VA_ARGS__;                                                               \
  }
GPUVAR_OPERATIONS(GPUVAR_DEFINE)
#undef GPUVAR_DEFINE

}  // namespace operation

enum class Draw { uniform, normal, exponential };

// Each draw of a step has its own 2^48 Philox counters, and uses one for each pair of steps.
GPUVAR_INLINE Word draw_counter(Index draw, Word pair) { return (Word(draw) << 48) + pair; }

// Turns two uniforms into the values of a draw in an even step and in the odd step after it.
template <class T>
GPUVAR_INLINE void make_draws(Draw kind, T& even, T& odd) {
  if (kind == Draw::normal) make_normal(even, odd);
  if (kind != Draw::exponential) return;
  even = T(0.0) - logarithm(even);
  odd = T(0.0) - logarithm(odd);
}

}  // namespace gpuvar
