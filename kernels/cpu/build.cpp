// The entry points of the build for one instruction set, which GPUVAR_BUILD names.
#include "build.h"

#include "../intervals.h"
#include "catalogue.h"
#include "driver.h"
#include "interpreter.h"
#include "weighted_mean.h"

namespace gpuvar {
namespace {

using gpuvar_builds::Launch;

// Returns how many rows to run in vectors. A few leftover rows are faster one at a time.
Index vector_rows(Index rows, Index max_scalar_rows = 2) {
  const Index leftover = rows % Lane<Pack>::count;
  return leftover <= max_scalar_rows ? rows - leftover : rows;
}

template <class T>
bool summarise(Source<T>& source, Halo<T> earlier, Index begin, Index end, Index rows, Index n,
               const Launch& launch) {
  if (begin == end) return true;
  const auto* requests = static_cast<const Request*>(launch.requests);
  Tile<T> tile(source, earlier, n, ring_steps(requests, launch.request_count), launch.has_centres);
  const Buffer<Runner<T>> runners(launch.request_count);
  Index scratch_size = 0;
  for (Index i = 0; i < launch.request_count; ++i) scratch_size += requests[i].scratch;
  const Buffer<T> scratch(scratch_size);
  if (!tile.allocated() || !runners.items || !scratch.items) return false;
  Index offset = 0;
  for (Index i = 0; i < launch.request_count; ++i) {
    runners.items[i].scratch = scratch.items + offset;
    const bool is_known = with_statistic<T>(launch.statistics[i], [&](auto tag) {
      runners.items[i].template set_type<typename decltype(tag)::type>();
      return true;
    });
    if (!is_known) return false;
    offset += requests[i].scratch;
  }
  for (Index row = begin; row < end; row += Lane<T>::count) {
    const Output<T> out{launch.out + row, rows, min(end - row, Lane<T>::count)};
    tile.select(row);
    Prefetch prefetch = source.prefetch_next(n * (launch.request_count + 2));
    if (launch.has_centres) {
      tile.load_centre(out);
    } else {
      tile.find_mean(out, prefetch);
    }
    summarise_group(tile, n, runners.items, requests, launch.request_count, prefetch, out);
  }
  return true;
}

template <class T, class Value>
bool summarise_rows(const Segments<Value>& segments, Index begin, Index end, const Launch& launch) {
  const Matrix<Value>& x = segments.current;
  MatrixSource<T, Value> source(x, launch.has_centres || x.n > kMaxTileLength);
  MatrixSource<T, Value> halo_source(segments.earlier, true);
  const Halo<T> earlier{segments.earlier.data ? &halo_source : nullptr, segments.halo};
  return summarise(source, earlier, begin, end, x.rows, x.n, launch);
}

template <class Value>
bool summarise_values(const void* description, const Launch& launch) {
  const auto& segments = *static_cast<const Segments<Value>*>(description);
  const Matrix<Value>& x = segments.current;
  const bool is_time_major =
      x.row_stride == 1 && !x.offsets && !segments.earlier.data && x.n <= kMaxTileLength;
  const Index done = is_time_major ? x.rows - x.rows % Lane<Pack>::count : 0;
  if (done) {
    TimeMajorSource<Value> source(x);
    if (!source.allocated() || !summarise(source, {}, 0, done, x.rows, x.n, launch)) return false;
  }
  const Index split = vector_rows(x.rows);
  return summarise_rows<Pack>(segments, done, split, launch) &&
         summarise_rows<double>(segments, split, x.rows, launch);
}

bool summarise_matrix(const void* segments, bool single_precision, const Launch& launch) {
  return single_precision ? summarise_values<float>(segments, launch)
                          : summarise_values<double>(segments, launch);
}

// Calls use(source, begin, end) for the rows that go in vectors, then for the rest.
template <class Use>
bool with_sources(const char* process, const Paths& paths, Use use) {
  const Index split = vector_rows(paths.rows, Lane<Pack>::count / 4);
  const auto in_vectors = [&](auto tag) {
    return use(ProcessSource<Pack, typename decltype(tag)::type>(paths), 0, split);
  };
  const auto one_by_one = [&](auto tag) {
    return use(ProcessSource<double, typename decltype(tag)::type>(paths), split, paths.rows);
  };
  return with_process<Pack>(process, in_vectors) && with_process<double>(process, one_by_one);
}

bool is_traced(const char* process) { return __builtin_strcmp(process, "Traced") == 0; }

bool summarise_paths(const char* process, const void* description, const Launch& launch) {
  const auto& paths = *static_cast<const Paths*>(description);
  if (is_traced(process)) {
    InterpretedSource source(paths);
    return source.allocated() && summarise(source, {}, 0, paths.rows, paths.rows, paths.n, launch);
  }
  return with_sources(process, paths, [&](auto source, Index begin, Index end) {
    return summarise(source, {}, begin, end, paths.rows, paths.n, launch);
  });
}

template <class T>
bool simulate_rows(Source<T>& source, Index begin, Index end, Index n, double* out) {
  for (Index row = begin; row < end; row += Lane<T>::count) {
    source.select(row);
    store_paths(source, min(end - row, Lane<T>::count), n, out + row * n);
  }
  return true;
}

bool simulate(const char* process, const void* description, double* out) {
  const auto& paths = *static_cast<const Paths*>(description);
  if (is_traced(process)) return store_interpreted_paths(paths, out);
  return with_sources(process, paths, [&](auto source, Index begin, Index end) {
    return simulate_rows(source, begin, end, paths.n, out);
  });
}

void half_widths_of_rows(const double* table, Index rows, double* columns) {
  for (Index row = 0; row < rows; row += Lane<Pack>::count) {
    const Output<Pack> group{columns + row, rows, min(rows - row, Lane<Pack>::count)};
    Pack below, above;
    interval_half_widths(table, group.load(0), group.load(1), below, above);
    group.store(0, below);
    group.store(1, above);
  }
}

const Matrix<double>& as_matrix(const void* description) {
  return *static_cast<const Matrix<double>*>(description);
}

void run_weighted_sums(const void* x, const void* weights, double* out) {
  weighted_sums(as_matrix(x), as_matrix(weights), out);
}

void run_weighted_deviations(const void* x, const void* weights, const double* centres,
                             double* out) {
  weighted_deviations(as_matrix(x), as_matrix(weights), centres, out);
}

// Runs the vector code for Philox on one counter, so that tests can check its known answers.
void philox_block(unsigned (&words)[4], Word key) {
  const Word counter = Word(words[1]) << 32 | words[0],
             replication = Word(words[3]) << 32 | words[2];
  WideBits first, second;
  random_bits(WideBits(counter), WideBits(replication), key, first, second);
  const Word lane_words[] = {first.high.low[1], second.low.high[0]};
  for (int i = 0; i < 4; ++i) words[i] = unsigned(lane_words[i / 2] >> (i % 2 ? 0 : 32));
}

}  // namespace
}  // namespace gpuvar

const gpuvar_builds::Build gpuvar_builds::GPUVAR_BUILD = {
    gpuvar::summarise_matrix,    gpuvar::summarise_paths,   gpuvar::simulate,
    gpuvar::half_widths_of_rows, gpuvar::run_weighted_sums, gpuvar::run_weighted_deviations,
    gpuvar::philox_block};
