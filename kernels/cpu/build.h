// What the Python module sees of one instruction set's build. build.cpp is compiled once per set
// with `gpuvar` renamed, so that the linker cannot hand one build another's inline functions.
// Structs therefore cross this boundary as plain 64-bit words.
#pragma once

namespace gpuvar_builds {

struct Job {
  const char* const* statistics;  // names, as in catalogue.h
  const void* requests;           // one Request for each name
  long long request_count;
  double* out;       // (outputs, rows)
  bool has_centres;  // whether `out` already holds each row's first value and shift
};

// Each returns false if it lacks a kernel or memory.
struct Build {
  bool (*summarise_matrix)(const void* segments, bool single_precision, const Job& job);
  bool (*summarise_paths)(const char* process, const void* paths, const Job& job);
  bool (*simulate)(const char* process, const void* paths, double* out);
  // `columns` has each row's dof and then each one's skewness, and is left with the two sides.
  void (*interval_half_widths)(const double* table, long long rows, double* columns);
  // The first two arguments of each are a Matrix<double> of values, and one of weights.
  void (*weighted_sums)(const void* x, const void* weights, double* out);
  void (*weighted_deviations)(const void* x, const void* weights, const double* centres,
                              double* out);
  void (*philox)(unsigned (&words)[4], unsigned long long key);
};

extern const Build portable, avx2, avx512;

}  // namespace gpuvar_builds
