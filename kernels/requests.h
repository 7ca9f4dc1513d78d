// What Python asks of a kernel. A Request is a row of 64-bit integers on the Python side.
#pragma once
#include "lanes.h"

namespace gpuvar {

// One row statistic. The driver calls its step for t = 0 .. end - 1, with the centred value at t
// and at t - lag. Both are zero outside the row, except where a segment has earlier values.
struct Request {
  Index lag;
  Index end;
  Index period;   // the batch size, or the stride between windows
  Index column;   // the first output it fills
  Index scratch;  // how many values of memory each lane needs
  const double* table;
};

// Replications first .. first + rows - 1 of a process.
struct Paths {
  Word seed;
  Word first;
  Index rows;
  Index n;
  const double* parameters;
};

// Strides count elements, and may be zero or negative. The rows may be segments of longer ones:
// then `offsets` says where each begins, and row_stride is only the usual gap between them.
template <class Value>
struct Matrix {
  const Value* data;
  Index rows;
  Index n;
  Index row_stride;
  Index time_stride;
  const Index* offsets;

  GPUVAR_INLINE const Value* row(Index i) const {
    return data + (offsets ? offsets[i] : i * row_stride);
  }
};

// Rows to summarise. `earlier` has the values from `halo` steps before each row on, or no data.
template <class Value>
struct Segments {
  Matrix<Value> own;
  Matrix<Value> earlier;
  Index halo;
};

// The outputs that precede those of the requests.
enum Column { kFirstValue, kShift, kSquares };

}  // namespace gpuvar
