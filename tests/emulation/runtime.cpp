// Schedules CUDA threads as fibers on one x86-64 thread. A fiber runs until it must wait.
#include "runtime.h"

#include <sanitizer/common_interface_defs.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>

emulation::Triple threadIdx, blockIdx, blockDim, gridDim;

// Saves the callee-saved registers and the stack pointer, and resumes another stack. The C
// library's swapcontext does the same with a system call, which is a hundred times slower.
extern "C" void switch_stack(void** save, void* resume);
asm(R"(
  .text
  .type switch_stack, @function
switch_stack:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  ret
)");

namespace emulation {

char* dynamic_shared_memory;

namespace {

constexpr int kWarp = 32;
constexpr int kMaxThreads = 1024;
constexpr size_t kStackBytes = 1 << 17;

enum class State { kReady, kAtBarrier, kAtShuffle, kFinished };

struct Fiber {
  void* stack_pointer;
  const void* stack;
  size_t stack_bytes;
  State state;
  Triple index;
  unsigned mask;
  int source_lane;
  char sent[16], received[16];
};

Fiber fibers[kMaxThreads], scheduler;
Fiber* current = &scheduler;
void (*thread_body)(void**);
void** thread_arguments;

[[noreturn]] void fail(const char* reason) {
  fprintf(stderr, "emulated GPU: %s\n", reason);
  abort();
}

void switch_to(Fiber& next) {
  Fiber& self = *current;
  current = &next;
#ifdef __SANITIZE_ADDRESS__
  void* fake_stack;
  __sanitizer_start_switch_fiber(&fake_stack, next.stack, next.stack_bytes);
#endif
  switch_stack(&self.stack_pointer, next.stack_pointer);
#ifdef __SANITIZE_ADDRESS__
  __sanitizer_finish_switch_fiber(fake_stack, nullptr, nullptr);
#endif
}

void suspend(State state) {
  if (current == &scheduler)
    fail("a kernel that was launched without may_wait called a barrier or a shuffle");
  current->state = state;
  switch_to(scheduler);
}

void fiber_main() {
#ifdef __SANITIZE_ADDRESS__
  __sanitizer_finish_switch_fiber(nullptr, &scheduler.stack, &scheduler.stack_bytes);
#endif
  while (true) {
    thread_body(thread_arguments);
    suspend(State::kFinished);
  }
}

void allocate_stack(Fiber& fiber) {
  char* memory = static_cast<char*>(malloc(kStackBytes));
  fiber.stack = memory;
  fiber.stack_bytes = kStackBytes;
  // As switch_stack would have left it: six registers, then the address to return to.
  // The stagger keeps the stacks' tops from all sharing one cache set.
  void** top = reinterpret_cast<void**>(memory + kStackBytes - 64 * ((&fiber - fibers) % 61));
  top[-2] = reinterpret_cast<void*>(fiber_main);
  fiber.stack_pointer = top - 8;
}

// Runs a warp until each of its threads has finished or reached the block's barrier.
void run_warp(Fiber* lanes, int count) {
  while (true) {
    unsigned shuffling = 0;
    for (int i = 0; i < count; ++i) {
      threadIdx = lanes[i].index;
      if (lanes[i].state == State::kReady) switch_to(lanes[i]);
      if (lanes[i].state == State::kAtShuffle) shuffling |= 1u << i;
    }
    if (!shuffling) return;
    for (int i = 0; i < count; ++i) {
      if (lanes[i].state != State::kAtShuffle) continue;
      if (lanes[i].mask != shuffling) fail("a shuffle's mask is not the lanes that arrived");
      memcpy(lanes[i].received, lanes[lanes[i].source_lane].sent, sizeof lanes[i].sent);
      lanes[i].state = State::kReady;
    }
  }
}

void run_block(int threads) {
  for (int t = 0; t < threads; ++t) fibers[t].state = State::kReady;
  for (bool waiting = true; waiting;) {
    for (int t = 0; t < threads; t += kWarp) run_warp(fibers + t, std::min(kWarp, threads - t));
    waiting = false;
    for (int t = 0; t < threads; ++t) {
      if (fibers[t].state != State::kAtBarrier) continue;
      fibers[t].state = State::kReady;
      waiting = true;
    }
  }
}

Triple unflatten(size_t i, Triple shape) {
  return {unsigned(i % shape.x), unsigned(i / shape.x % shape.y), unsigned(i / shape.x / shape.y)};
}

}  // namespace

void run(const Launch& launch, void (*thread)(void**), bool may_wait) {
  gridDim = launch.grid;
  blockDim = launch.block;
  const int threads = blockDim.x * blockDim.y * blockDim.z;
  const size_t blocks = size_t(gridDim.x) * gridDim.y * gridDim.z;
  if (threads < 1 || threads > kMaxThreads || blocks == 0 || gridDim.x >> 31 ||
      std::max(gridDim.y, gridDim.z) > 65535 || launch.shared_bytes > 48 * 1024) {
    fail("a real driver would refuse this launch");
  }
  thread_body = thread;
  thread_arguments = launch.arguments;
  dynamic_shared_memory = static_cast<char*>(malloc(launch.shared_bytes));
  for (int t = 0; t < threads; ++t) {
    fibers[t].index = unflatten(t, blockDim);
    if (may_wait && !fibers[t].stack) allocate_stack(fibers[t]);
  }
  for (size_t block = 0; block < blocks; ++block) {
    blockIdx = unflatten(block, gridDim);
    if (may_wait) run_block(threads);
    for (int t = 0; !may_wait && t < threads; ++t) {
      threadIdx = fibers[t].index;
      thread(launch.arguments);
    }
  }
  free(dynamic_shared_memory);
}

void wait_for_block() { suspend(State::kAtBarrier); }

int lane() { return (current - fibers) % kWarp; }

void shuffle(void* bytes, int size, unsigned mask, int source_lane) {
  memcpy(current->sent, bytes, size);
  current->mask = mask;
  current->source_lane = source_lane % kWarp;
  suspend(State::kAtShuffle);
  memcpy(bytes, current->received, size);
}

}  // namespace emulation
