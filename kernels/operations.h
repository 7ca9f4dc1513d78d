// What a traced step is made of. The CPU's interpreter and the GPU's generated source both call
// these. Each has the name and the meaning of NumPy's; a comparison gives 1 or 0.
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
  X(floor_divide, each_lane(a, b, [](double x, double y) { return whole_quotient(x, y); })) \
  X(remainder, each_lane(a, b, [](double x, double y) { return modulo(x, y); }))            \
  X(power, raised(a, b))                                                                    \
  X(minimum, if_equal(a, a, if_less(a, b, a, b), a))                                        \
  X(maximum, if_equal(a, a, larger(a, b), a))                                               \
  X(less, if_less(a, b, T(1.0), T(0.0)))                                                    \
  X(less_equal, if_equal(a, b, T(1.0), if_less(a, b, T(1.0), T(0.0))))                      \
  X(equal, if_equal(a, b, T(1.0), T(0.0)))                                                  \
  X(not_equal, if_equal(a, b, T(0.0), T(1.0)))                                              \
  X(where, if_equal(a, T(0.0), c, b))                                                       \
  X(negative, from_bits(to_bits(a) ^ kSignBit))                                             \
  X(absolute, magnitude(a))                                                                 \
  X(sign, if_less(T(0.0), magnitude(a), signed_like(T(1.0), a), magnitude(a)))              \
  X(floor, rounded_down(a))                                                                 \
  X(sqrt, square_root(a))                                                                   \
  X(exp, exp_of_any(a))                                                                     \
  X(log, log_of_any(a))                                                                     \
  X(log1p, log_of_one_plus(a))                                                              \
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

// Each of a step's draws has 2^48 counters of its own, and takes one for two steps.
GPUVAR_INLINE Word counter_of(Index draw, Word pair) { return (Word(draw) << 48) + pair; }

// Turns two uniforms into that draw's values in an even step and in the next.
template <class T>
GPUVAR_INLINE void make_draws(Draw kind, T& even, T& odd) {
  if (kind == Draw::normal) make_normal(even, odd);
  if (kind != Draw::exponential) return;
  even = T(0.0) - logarithm(even);
  odd = T(0.0) - logarithm(odd);
}

}  // namespace gpuvar
