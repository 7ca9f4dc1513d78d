// The heart of Auto(): the long-run variance of a row's batch means, from a fitted autoregression
// and the cosine series that it whitens. gpuvar/_methods/tuned.py has it as array code.
#pragma once
#include "elementary.h"
#include "requests.h"

namespace gpuvar {

// The threads that share a row: here just one, and in cuda/block.h a block.
struct Alone {
  static constexpr int kSize = 1;

  static GPUVAR_INLINE int rank() { return 0; }
  template <class T>
  static GPUVAR_INLINE T total(T own) {
    return own;
  }
  template <class T>
  static GPUVAR_INLINE T most(T own) {
    return own;
  }
};

// Its table is the largest order, the most terms, the count of checks for a peak, their limits,
// and then cos(pi i / 2k) over a whole turn. `Memory` is like a pointer to a lane's scratch.
// A team's threads share the loops over the means, and each does all the rest for itself.
template <class T, class Memory, class Team = Alone>
class AutoSpectrum {
  // Lags and cosines are summed this many at a time, each in a register.
  static constexpr int kGroup = 6, kCosines = Lane<T>::side_by_side;
  // Cosines follow from the two before, and are read afresh this often, before rounding builds up.
  static constexpr Index kRecurred = 64;
  static constexpr double kFlatness = 0.03, kAlwaysTrusted = 16.0, kLargestReflection = 1 - 1e-9;

  struct Fit {
    T order, error, gain, noise;
    Index longest;  // the largest order among the lanes
  };

  const double* table;
  Index size, k, place = 0, batch = 0;
  double per_value;
  T sum = 0.0;
  Memory means, parts;

  GPUVAR_INLINE Index largest_order() const { return Index(table[0]); }
  GPUVAR_INLINE Index most_terms() const { return Index(table[1]); }
  GPUVAR_INLINE Index checks() const { return Index(table[2]); }
  GPUVAR_INLINE double limit(Index inner, Index outer) const {
    return table[3 + inner * checks() + outer];
  }
  GPUVAR_INLINE const double* cosines() const { return table + 3 + checks() * checks(); }
  GPUVAR_INLINE Index within_turn(Index phase) const {
    return phase < 4 * k ? phase : phase - 4 * k;
  }

  // The means are followed by zeros for the lags to run into, which are as long as one of these.
  GPUVAR_INLINE Memory part(int i) const { return parts + i * (largest_order() + kGroup); }
  GPUVAR_INLINE Memory correlations() const { return part(1); }
  GPUVAR_INLINE Memory pacf() const { return part(2); }
  GPUVAR_INLINE Memory filter() const { return part(3); }
  GPUVAR_INLINE Memory by_term() const { return part(4); }

  // Takes their mean off the means. Returns it, and sets the sum of squares.
  GPUVAR_INLINE T centre(T& squares) const {
    const T first = means[0];
    T total = 0.0;
    for (Index t = Team::rank(); t < k; t += Team::kSize) total = total + (means[t] - first);
    const T shift = Team::total(total) / T(double(k));
    total = 0.0;
    for (Index t = Team::rank(); t < k; t += Team::kSize) {
      const T y = (means[t] - first) - shift;
      means[t] = y;
      total = mul_add(y, y, total);
    }
    for (Index t = Team::rank(); t < largest_order() + kGroup; t += Team::kSize) means[k + t] = 0.0;
    squares = Team::total(total);  // which also waits for all those writes
    return first + shift;
  }

  GPUVAR_INLINE T second_half_range() const {
    T most = 0.0;
    for (Index t = (k >= 20 ? k / 2 : 0) + Team::rank(); t < k; t += Team::kSize) {
      most = larger(magnitude(means[t] - means[k - 1]), most);
    }
    return Team::most(most);
  }

  GPUVAR_INLINE void correlate(T squares) const {
    for (Index lag = 1; lag <= largest_order(); lag += kGroup) {
      T sums[kGroup];
      GPUVAR_UNROLL
      for (int i = 0; i < kGroup; ++i) sums[i] = 0.0;
      for (Index t = Team::rank(); t < k - lag; t += Team::kSize) {
        GPUVAR_UNROLL
        for (int i = 0; i < kGroup; ++i) sums[i] = mul_add(means[t], means[t + lag + i], sums[i]);
      }
      GPUVAR_UNROLL
      for (int i = 0; i < kGroup; ++i) correlations()[lag + i] = Team::total(sums[i]) / squares;
    }
  }

  // Levinson's step, from the filter of order p - 1 to that of order p.
  GPUVAR_INLINE void extend_filter(Index p, T reflection) const {
    const Memory a = filter();
    a[p] = 0.0;
    for (Index i = 0; 2 * i <= p; ++i) {
      const T near = a[i], far = a[p - i];
      a[i] = near - reflection * far;
      a[p - i] = far - reflection * near;
    }
  }

  GPUVAR_INLINE void choose_order(Fit& fit) const {
    const Memory a = filter(), rho = correlations();
    const double count = double(k), reward = square_root(count);
    T error = 1.0, reflected = 0.0, least_cost = 0.0;
    fit.order = 0.0;
    fit.error = a[0] = 1.0;
    for (Index p = 1; p <= largest_order(); ++p) {
      T reflection = 0.0;
      for (Index i = 0; i < p; ++i) reflection = mul_add(a[i], rho[p - i], reflection);
      reflection = pacf()[p] =
          clamped(reflection / error, T(-kLargestReflection), T(kLargestReflection));
      extend_filter(p, reflection);
      error = error * (T(1.0) - reflection * reflection);
      reflected = reflected + reflection;
      const double penalty = 2 * double(p) * count / larger(double(k - p - 2), 1.0);
      const T cost = T(count) * logarithm(error) + T(penalty) - T(reward) * reflected;
      fit.order = if_less(cost, least_cost, T(double(p)), fit.order);
      fit.error = if_less(cost, least_cost, error, fit.error);
      least_cost = if_less(cost, least_cost, cost, least_cost);
    }
  }

  // Leaves each lane's filter in the scratch.
  GPUVAR_INLINE Fit autoregression() const {
    Fit fit;
    choose_order(fit);
    for (fit.longest = 0; any_less(T(double(fit.longest)), fit.order); ++fit.longest) {
      const T reflection = pacf()[fit.longest + 1];
      extend_filter(fit.longest + 1,
                    if_less(T(double(fit.longest)), fit.order, reflection, T(0.0)));
    }
    T slope = fit.gain = 0.0;
    for (Index i = 0; i <= fit.longest; ++i) {
      fit.gain = fit.gain + filter()[i];
      slope = mul_add(fit.order - T(2.0 * double(i)), filter()[i], slope);
    }
    const T least = 1.0 / double(k - 1);
    fit.noise = clamped(T(2.0) * slope / (T(double(k)) * fit.gain) + least, least, T(1.0));
    return fit;
  }

  // The fitted spectrum at zero, over that at the j-th frequency.
  GPUVAR_INLINE T whitening(const Fit& fit, Index j) const {
    T real = 0.0, imaginary = 0.0;
    for (Index i = 0, phase = 0; i <= fit.longest; ++i, phase = within_turn(phase + 2 * j)) {
      real = mul_add(filter()[i], T(cosines()[phase]), real);
      imaginary = mul_add(filter()[i], T(cosines()[within_turn(phase + k)]), imaginary);
    }
    return (real * real + imaginary * imaginary) / (fit.gain * fit.gain);
  }

  // How many terms the fit is flat and trusted over. Leaves their whitening in the scratch, and
  // sets `reach` to the most among the lanes.
  GPUVAR_INLINE T trusted_terms(const Fit& fit, T ess, Index& reach) const {
    T terms = 0.0, bend = 0.0;
    for (reach = 0; reach < most_terms(); ++reach) {
      const double j = double(reach + 1), root = 2.5 * (j - 1e-6);
      const T own = by_term()[reach] = whitening(fit, reach + 1);
      bend = bend + magnitude(logarithm(own));
      T next = if_less(bend, T(kFlatness * j), T(j), terms);
      // Whether j <= 0.4 ess^(2/3), with no cube root.
      if (j > kAlwaysTrusted) next = if_less(T(root * root * root), ess * ess, next, terms);
      terms = if_less(terms, T(j - 1), terms, next);
      if (j > 2 && !any_less(T(j - 1), terms)) break;
    }
    return larger(terms, T(most_terms() < 2 ? 1.0 : 2.0));
  }

  // Adds a value's share to a coefficient, and moves its cosine on.
  static GPUVAR_INLINE void add_term(T value, T& sum, double factor, double& now, double& before) {
    sum = mul_add(value, T(now), sum);
    const double next = mul_add(factor, now, -before);
    before = now;
    now = next;
  }

  // Every other DCT-II coefficient from `first` on; but for their scale. An odd one is
  // antisymmetric about the middle of the row, and an even one symmetric.
  GPUVAR_INLINE void transform(Index first, T (&sums)[kCosines]) const {
    const double* cosine = cosines();
    const T sign = first % 2 ? -1.0 : 1.0;
    for (int i = 0; i < kCosines; ++i) sums[i] = 0.0;
    for (Index start = kRecurred * Team::rank(); 2 * start < k; start += kRecurred * Team::kSize) {
      double now[kCosines], before[kCosines], factors[kCosines];
      for (int i = 0; i < kCosines; ++i) {
        const Index j = first + 2 * i < k ? first + 2 * i : 0;
        const Index phase = j * (2 * start + 1) % (4 * k);
        now[i] = cosine[phase];
        before[i] = cosine[within_turn(phase + 4 * k - 2 * j)];
        factors[i] = 2 * cosine[2 * j];
      }
      for (Index t = start; t < start + kRecurred && 2 * t < k; ++t) {
        const T folded = mul_add(sign, means[2 * t + 1 < k ? k - 1 - t : k], means[t]);
        if constexpr (Lane<T>::count > 1) {
          GPUVAR_UNROLL
          for (int i = 0; i < kCosines; ++i)
            add_term(folded, sums[i], factors[i], now[i], before[i]);
        } else {
          GPUVAR_SIDE_BY_SIDE
          for (int i = 0; i < kCosines; ++i)
            add_term(folded, sums[i], factors[i], now[i], before[i]);
        }
      }
    }
  }

  // Turns the whitening in the scratch into running sums of the whitened ordinates.
  GPUVAR_INLINE void sum_ordinates(Index reach) const {
    const T scale = square_root(2.0 / double(k));
    for (Index parity = 0; parity < 2; ++parity) {
      for (Index done = parity; done < reach; done += 2 * kCosines) {
        T sums[kCosines];
        transform(done + 1, sums);
        GPUVAR_UNROLL
        for (int i = 0; i < kCosines; ++i) {
          if (done + 2 * i >= reach) break;
          const T coefficient = scale * Team::total(sums[i]);
          by_term()[done + 2 * i] = coefficient * coefficient * by_term()[done + 2 * i];
        }
      }
    }
    for (Index j = 1; j < reach; ++j) by_term()[j] = by_term()[j - 1] + by_term()[j];
  }

  GPUVAR_INLINE T short_of_peak(T terms, Index reach) const {
    T safe = terms;
    for (Index outer = 1; outer < checks() && (Index(2) << outer) <= reach; ++outer) {
      const Index end = Index(2) << outer;
      const T back = if_less(terms, T(double(end)), terms, T(larger(double(end / 8), 2.0)));
      for (Index inner = 0; inner < outer; ++inner) {
        const T bar = T(limit(inner, outer)) * by_term()[end - 1];
        const T allowed = if_less(bar, by_term()[(Index(2) << inner) - 1], back, terms);
        safe = if_less(allowed, safe, allowed, safe);
      }
    }
    return safe;
  }

 public:
  GPUVAR_INLINE explicit AutoSpectrum(const Request& r)
      : table(r.table),
        size(r.period),
        k(r.end / r.period),
        per_value(1.0 / double(size)),
        means(),
        parts() {}
  GPUVAR_INLINE void keep_in(Memory scratch) { keep_in(scratch, scratch + k); }
  GPUVAR_INLINE void keep_in(Memory shared, Memory own) {
    means = shared;
    parts = own;
  }

  GPUVAR_INLINE void step(Step, T y, T) {
    sum = sum + y;
    if (++place < size) return;
    means[batch++] = sum * T(per_value);
    sum = 0.0;
    place = 0;
  }

  template <class Emit>
  GPUVAR_INLINE void finish(Emit emit) const {
    T squares;
    const T mean = centre(squares);
    correlate(squares);
    const Fit fit = autoregression();
    const T ess = T(double(k)) * fit.gain * fit.gain / fit.error;
    Index reach;
    T terms = trusted_terms(fit, ess, reach), total = 0.0;
    sum_ordinates(reach);
    terms = short_of_peak(terms, reach);
    for (Index j = 0; j < reach; ++j) total = if_less(T(double(j)), terms, by_term()[j], total);

    const T by_fit = squares / ess * T(double(k) / double(k - 1)), noise = T(1.0) / terms;
    const T shared = if_less(noise, fit.noise, noise, fit.noise);
    // In the order of Python's `AutoFit`.
    emit(0, (by_fit + T(2.0) * total / terms) / T(3.0));
    emit(1, T(9.0) / (fit.noise + T(4.0) * (noise + shared)));
    emit(2, fit.order);
    emit(3, terms);
    emit(4, ess);
    emit(5, mean);
    emit(6, squares);
    emit(7, second_half_range());
  }
};

// A driver offers every statistic the scratch that its Request asks for.
template <class Statistic, class Memory>
GPUVAR_INLINE void lend(Statistic&, Memory) {}

template <class T, class Memory>
GPUVAR_INLINE void lend(AutoSpectrum<T, Memory>& statistic, Memory scratch) {
  statistic.keep_in(scratch);
}

}  // namespace gpuvar
