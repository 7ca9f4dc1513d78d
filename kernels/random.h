// Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011), and the variates made from it.
// gpuvar/_processes/random.py is the same in array code. A seed's paths depend on every detail.
#pragma once
#include "elementary.h"

namespace gpuvar {

// Each 32-bit word sits in the low half of a 64-bit lane. The high halves are never read.
template <class Bits>
GPUVAR_INLINE void philox(Bits (&words)[4], Word key) {
  unsigned key0 = unsigned(key), key1 = unsigned(key >> 32);
  GPUVAR_UNROLL
  for (int round = 0; round < 10; ++round) {
    const Bits left = multiply_low_halves(words[0], Bits(0xD2511F53u));
    const Bits right = multiply_low_halves(words[2], Bits(0xCD9E8D57u));
    words[0] = high_halves(right) ^ words[1] ^ Word(key0);
    words[1] = right;
    words[2] = high_halves(left) ^ words[3] ^ Word(key1);
    words[3] = left;
    key0 += 0x9E3779B9u;
    key1 += 0xBB67AE85u;
  }
}

// Draws from this counter on make the first state; those from zero on make the steps.
constexpr Word kStartCounter = 1ull << 63;

template <class T>
struct Stream {
  using Bits = typename Lane<T>::Bits;
  Word seed;
  Bits replication;

  // The midpoint of one of 2^52 equal cells, so never 0 or 1.
  static GPUVAR_INLINE T uniform(Bits high, Bits low) {
    const Bits cell = ((high << 32) | (low & 0xffffffffull)) >> 12;
    return from_bits(cell | 0x3ff0000000000000ull) - T(1.0 - 0x1p-53);
  }
  // The counter is one for all the lanes, or one for each.
  template <class Counter>
  GPUVAR_INLINE void uniforms(Counter counter, T& first, T& second) const {
    Bits words[4] = {Bits(counter), Bits(counter >> 32), replication, replication >> 32};
    philox(words, seed);
    first = uniform(words[0], words[1]);
    second = uniform(words[2], words[3]);
  }
  GPUVAR_INLINE T start_uniform() const {
    T first, unused;
    uniforms(kStartCounter, first, unused);
    return first;
  }
};

// Box-Muller: turns two uniforms into two standard normals.
template <class T>
GPUVAR_INLINE void make_normal(T& first, T& second) {
  const T radius = square_root(T(-2.0) * logarithm(first));
  circle_point(second - T(0.5), first, second);
  first = first * radius;
  second = second * radius;
}

// Zero unless u falls below `chance`; then exponential with mean `scale`.
template <class T>
GPUVAR_INLINE T exponential_or_zero(T u, double inverse_chance, double scale) {
  return larger(T(-scale) * logarithm(u * T(inverse_chance)), T(0.0));
}

// How many of the ascending thresholds lie below u: a draw from a discrete distribution.
// Each lane's thresholds begin at its own place `first`, and that is added to its count.
template <class T>
GPUVAR_INLINE T count_below(T u, const double* thresholds, Index count, T first = 0.0) {
  if (count == 0) return first;
  const auto threshold = [=](double i) { return thresholds[Index(i)]; };
  T base = first;
  for (Index left = count; left > 1; left -= left / 2) {
    const T middle = base + T(double(left / 2));
    base = if_less(each_lane(middle, threshold), u, middle, base);
  }
  return if_less(each_lane(base, threshold), u, base + T(1.0), base);
}

}  // namespace gpuvar
