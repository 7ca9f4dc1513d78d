// Philox for AVX2, which lacks AVX-512's three-way XOR. Here a vector holds eight 32-bit words
// instead of four, which halves the XORs and lets two sets of counters share the registers.
#pragma once
#include "../random.h"
#include "simd.h"

#if defined(__AVX2__) && !defined(__AVX512F__)
namespace gpuvar {

// Call a Pack's two vectors a and b. Within each 128 bits, words[0] and words[1] are ordered a0 b0
// a1 b1, and the other two a0 a1 b0 b1. Multiplying turns each order into the other.
class PackedWords {
  __m256i words[4];

  template <int ORDER>
  static GPUVAR_INLINE __m256i shuffle(Words a, Words b) {
    return (__m256i)_mm256_shuffle_ps((__m256)a, (__m256)b, ORDER);
  }
  static GPUVAR_INLINE __m256i lows(PackBits x) { return shuffle<0x88>(x.low, x.high); }
  static GPUVAR_INLINE __m256i highs(PackBits x) { return shuffle<0xdd>(x.low, x.high); }
  static GPUVAR_INLINE __m256i blend(Words low, Words high) {
    return _mm256_blend_epi32((__m256i)low, (__m256i)high, 0xaa);
  }
  static GPUVAR_INLINE PackBits multiply(__m256i x, Word factor) {
    return multiply_low_halves(PackBits((Words)x, (Words)x >> 32), PackBits(factor));
  }

 public:
  GPUVAR_INLINE PackedWords(PackBits counter, PackBits replication)
      : words{blend(counter.low, counter.high << 32), blend(counter.low >> 32, counter.high),
              lows(replication), highs(replication)} {}

  GPUVAR_INLINE void round(const PhiloxKey& key) {
    const PackBits left = multiply(words[0], kPhiloxLeft), right = multiply(words[2], kPhiloxRight);
    words[0] = highs(right) ^ words[1] ^ _mm256_set1_epi32(int(key.low));
    words[1] = lows(right);
    words[2] = highs(left) ^ words[3] ^ _mm256_set1_epi32(int(key.high));
    words[3] = lows(left);
  }
  GPUVAR_INLINE PackBits first() const {
    const Words high = (Words)words[0], low = (Words)words[1];
    return {(Words)blend(low, high << 32), (Words)blend(low >> 32, high)};
  }
  GPUVAR_INLINE PackBits second() const {
    return {(Words)_mm256_unpacklo_epi32(words[3], words[2]),
            (Words)_mm256_unpackhi_epi32(words[3], words[2])};
  }
};

GPUVAR_INLINE void random_bits(WideBits counter, WideBits replication, Word seed, WideBits& first,
                               WideBits& second) {
  PackedWords low(counter.low, replication.low), high(counter.high, replication.high);
  PhiloxKey key(seed);
  GPUVAR_UNROLL
  for (int round = 0; round < kPhiloxRounds; ++round, key.advance()) {
    low.round(key);
    high.round(key);
  }
  first = {low.first(), high.first()};
  second = {low.second(), high.second()};
}

}  // namespace gpuvar
#endif
