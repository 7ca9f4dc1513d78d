// The Philox4x32-10 generator (Salmon, Moraes, Dror and Shaw 2011), and variates made from it.
// gpuvar/_processes/random.py is the same in array code. A seed's paths depend on every detail.
#pragma once
#include "elementary.h"

namespace gpuvar {

constexpr int kPhiloxRounds = 10;
constexpr Word kPhiloxLeft = 0xD2511F53u;
constexpr Word kPhiloxRight = 0xCD9E8D57u;

struct PhiloxKey {
  unsigned low, high;

  GPUVAR_INLINE explicit PhiloxKey(Word seed) : low(unsigned(seed)), high(unsigned(seed >> 32)) {}
  GPUVAR_INLINE void advance() {
    low += 0x9E3779B9u;
    high += 0xBB67AE85u;
  }
};

// Each 32-bit word sits in the low half of a 64-bit lane. The high halves are never read.
template <class Bits>
GPUVAR_INLINE void philox(Bits (&words)[4], Word seed) {
  PhiloxKey key(seed);
  GPUVAR_UNROLL
  for (int round = 0; round < kPhiloxRounds; ++round, key.advance()) {
    const Bits left = multiply_low_halves(words[0], Bits(kPhiloxLeft));
    const Bits right = multiply_low_halves(words[2], Bits(kPhiloxRight));
    words[0] = high_halves(right) ^ words[1] ^ Word(key.low);
    words[1] = right;
    words[2] = high_halves(left) ^ words[3] ^ Word(key.high);
    words[3] = left;
  }
}

// Runs Philox on one counter, and gives its four 32-bit words as two of 64 bits.
template <class Bits>
GPUVAR_INLINE void random_bits(Bits counter, Bits replication, Word seed, Bits& first,
                               Bits& second) {
  Bits words[4] = {counter, counter >> 32, replication, replication >> 32};
  philox(words, seed);
  first = (words[0] << 32) | (words[1] & 0xffffffffull);
  second = (words[2] << 32) | (words[3] & 0xffffffffull);
}

// The initial state draws on the counters from here up, and the steps on those from zero up.
constexpr Word kStartCounter = 1ull << 63;

template <class T>
struct Stream {
  using Bits = typename Lane<T>::Bits;
  Word seed;
  Bits replication;

  // Returns the midpoint of one of 2^52 equal cells of (0, 1), so it is never 0 or 1.
  static GPUVAR_INLINE T uniform(Bits bits) {
    return from_bits((bits >> 12) | 0x3ff0000000000000ull) - T(1.0 - 0x1p-53);
  }
  GPUVAR_INLINE void uniforms(Bits counter, T& first, T& second) const {
    Bits first_bits, second_bits;
    random_bits(counter, replication, seed, first_bits, second_bits);
    first = uniform(first_bits);
    second = uniform(second_bits);
  }
  GPUVAR_INLINE T start_uniform() const {
    T first, unused;
    uniforms(kStartCounter, first, unused);
    return first;
  }
};

// Turns two uniforms into two standard normals, by the Box-Muller transform.
template <class T>
GPUVAR_INLINE void make_normal(T& first, T& second) {
  const T radius = square_root(T(-2.0) * logarithm(first));
  cos_sin_of_turns(second - T(0.5), first, second);
  first = first * radius;
  second = second * radius;
}

// Returns an exponential variate with mean `scale` if u is below the probability, and else zero.
template <class T>
GPUVAR_INLINE T exponential_or_zero(T u, double inverse_probability, double scale) {
  return max(T(-scale) * logarithm(u * T(inverse_probability)), T(0.0));
}

// Counts the ascending thresholds below u by bisection, which draws from a discrete distribution.
// Each lane's thresholds begin at the index `start`, which is added to the lane's count.
template <class T>
GPUVAR_INLINE T count_below(T u, const double* thresholds, Index count, T start = 0.0) {
  if (count == 0) return start;
  const auto threshold = [=](double i) { return thresholds[Index(i)]; };
  T base = start;
  for (Index remaining = count; remaining > 1; remaining -= remaining / 2) {
    const T middle = base + T(double(remaining / 2));
    base = if_less(map_lanes(middle, threshold), u, middle, base);
  }
  return if_less(map_lanes(base, threshold), u, base + T(1.0), base);
}

}  // namespace gpuvar
