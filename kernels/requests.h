// What Python asks of a kernel. Each struct is a row of 64-bit integers on the Python side.
#pragma once
#include "lanes.h"

namespace gpuvar {

// One row statistic. The driver calls its step for t = 0 .. end - 1, with the centred value at t
// and at t - lag. Both are zero outside the row.
struct Request {
  Index lag;
  Index end;
  Index period;  // the batch size, or the stride between windows
  Index column;  // the first output it fills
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

// Strides count elements, and may be zero or negative.
template <class Value>
struct Matrix {
  const Value* data;
  Index rows;
  Index n;
  Index row_stride;
  Index time_stride;
};

// The outputs that precede those of the requests.
enum Column { kFirstValue, kShift, kSquares };

}  // namespace gpuvar
