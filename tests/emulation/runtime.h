// The interface between an emulated kernel and the scheduler in runtime.cpp.
#pragma once

namespace emulation {

struct Triple {
  unsigned x, y, z;
};

struct Launch {
  Triple grid, block;
  unsigned shared_bytes;
  void** arguments;
};

// Runs `thread` once for each CUDA thread, block after block. Without `may_wait`, no thread may
// call a barrier or a shuffle, and each simply runs to its end.
void run(const Launch& launch, void (*thread)(void** arguments), bool may_wait);
void wait_for_block();
// Gives this thread's bytes to its warp, and replaces them with those of `source_lane`.
void shuffle(void* bytes, int size, unsigned mask, int source_lane);
int lane();
extern char* dynamic_shared_memory;

}  // namespace emulation

extern emulation::Triple threadIdx, blockIdx, blockDim, gridDim;
