// The entry points of one instruction set, named by GPUVAR_BUILD.
#include "build.h"

#include "catalogue.h"
#include "driver.h"

namespace gpuvar {
namespace {

using gpuvar_builds::Job;

// Rows before this one go in vectors. One or two left over are quicker alone.
Index vector_rows(Index rows) {
  const Index leftover = rows % Lane<Pack>::count;
  return leftover <= 2 ? rows - leftover : rows;
}

template <class T>
bool summarise(Source<T>&& source, Index begin, Index end, Index rows, Index n, const Job& job) {
  if (begin == end) return true;
  Tile<T> tile(source, n);
  const Buffer<Runner<T>> runners(job.request_count);
  if (!tile.allocated() || !runners.items) return false;
  for (Index i = 0; i < job.request_count; ++i) {
    const bool found = with_statistic<T>(job.statistics[i], [&](auto tag) {
      runners.items[i].template become<typename decltype(tag)::type>();
      return true;
    });
    if (!found) return false;
  }
  for (Index row = begin; row < end; row += Lane<T>::count) {
    source.select(row);
    summarise_group(tile, n, runners.items, static_cast<const Request*>(job.requests),
                    job.request_count, source.upcoming(n * (job.request_count + 2)),
                    Output<T>{job.out + row, rows, smaller(end - row, Lane<T>::count)});
  }
  return true;
}

template <class Value>
bool summarise_values(const void* description, const Job& job) {
  const auto& m = *static_cast<const Matrix<Value>*>(description);
  const Index split = vector_rows(m.rows);
  return summarise(MatrixSource<Pack, Value>(m), 0, split, m.rows, m.n, job) &&
         summarise(MatrixSource<double, Value>(m), split, m.rows, m.rows, m.n, job);
}

bool summarise_matrix(const void* matrix, bool single_precision, const Job& job) {
  return single_precision ? summarise_values<float>(matrix, job)
                          : summarise_values<double>(matrix, job);
}

// Calls use(source, begin, end) for the rows that go in vectors, then for the rest.
template <class Use>
bool with_sources(const char* process, const Paths& paths, Use use) {
  const Index split = vector_rows(paths.rows);
  const auto in_vectors = [&](auto tag) {
    return use(ProcessSource<Pack, typename decltype(tag)::type>(paths), 0, split);
  };
  const auto alone = [&](auto tag) {
    return use(ProcessSource<double, typename decltype(tag)::type>(paths), split, paths.rows);
  };
  return with_process<Pack>(process, in_vectors) && with_process<double>(process, alone);
}

bool summarise_paths(const char* process, const void* description, const Job& job) {
  const auto& paths = *static_cast<const Paths*>(description);
  return with_sources(process, paths, [&](auto source, Index begin, Index end) {
    return summarise(static_cast<decltype(source)&&>(source), begin, end, paths.rows, paths.n, job);
  });
}

template <class T>
bool simulate_rows(Source<T>& source, Index begin, Index end, Index n, double* out) {
  for (Index row = begin; row < end; row += Lane<T>::count) {
    source.select(row);
    store_paths(source, smaller(end - row, Lane<T>::count), n, out + row * n);
  }
  return true;
}

bool simulate(const char* process, const void* description, double* out) {
  const auto& paths = *static_cast<const Paths*>(description);
  return with_sources(process, paths, [&](auto source, Index begin, Index end) {
    return simulate_rows(source, begin, end, paths.n, out);
  });
}

void philox_block(unsigned (&words)[4], Word key) {
  PackBits lanes[4] = {Word(words[0]), Word(words[1]), Word(words[2]), Word(words[3])};
  philox(lanes, key);
  for (int i = 0; i < 4; ++i) words[i] = unsigned(lanes[i].high[0]);
}

}  // namespace
}  // namespace gpuvar

const gpuvar_builds::Build gpuvar_builds::GPUVAR_BUILD = {
    gpuvar::summarise_matrix, gpuvar::summarise_paths, gpuvar::simulate, gpuvar::philox_block};
