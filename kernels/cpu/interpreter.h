// Runs a traced process without a compiler. Each instruction works on several groups of rows, which
// spreads the cost of decoding it and hides the latency of each result.
#pragma once
#include "../operations.h"
#include "driver.h"

namespace gpuvar {

// The table that gpuvar/_processes/tracing/bytecode.py assembles.
struct Bytecode {
  enum Part { kStart, kEvenStep, kOddStep, kParts };
  static constexpr int kFields = 5;  // opcode, target register and three operands
  const double* table;

  Index burn_in() const { return Index(table[0]); }
  Index registers() const { return Index(table[1]); }
  Index constant_count() const { return Index(table[2]); }
  const double* constants() const { return table + 3 + kParts; }  // (register, value) pairs
  const double* instructions() const { return constants() + 2 * constant_count(); }
  Index count_before(int part) const {
    return part ? Index(table[2 + part]) + count_before(part - 1) : 0;
  }
};

class Interpreter {
  static constexpr int kLanes = Lane<Pack>::count;

#define GPUVAR_NAME(name, ...) name,
  enum class Code { GPUVAR_OPERATIONS(GPUVAR_NAME) first_draw };
#undef GPUVAR_NAME

  // A draw leaves its value for the odd step in `a`.
  struct Instruction {
    Code code;
    Index draw;
    Pack *target, *a, *b, *c;
  };

  const Paths paths;
  const Bytecode bytecode;
  const Index max_groups;
  const Buffer<Pack> registers;
  const Buffer<Instruction> instructions;
  const Instruction* parts[Bytecode::kParts + 1] = {};
  Index groups = 0, time = 0;
  Word first_replication = 0;

  Pack* register_at(double number) const { return registers.items + Index(number) * max_groups; }

  void draw(const Instruction& op, Word pair) const {
    const Index count = groups;
    const Word counter = draw_counter(op.draw, pair);
    Pack *even = op.target, *odd = op.a;
    PackBits replication = consecutive_lanes<Pack>(first_replication);
    Index g = 0;
    for (; g + 1 < count; g += 2, replication = replication + Word(2 * kLanes)) {
      const Stream<Wide> stream{paths.seed, {replication, replication + Word(kLanes)}};
      Wide first, second;
      stream.uniforms(counter, first, second);
      even[g] = first.low;
      odd[g] = second.low;
      even[g + 1] = first.high;
      odd[g + 1] = second.high;
    }
    if (g < count) Stream<Pack>{paths.seed, replication}.uniforms(counter, even[g], odd[g]);
    const Draw kind = Draw(int(op.code) - int(Code::first_draw));
    for (g = 0; g < count; ++g) make_draws(kind, even[g], odd[g]);
  }

  void run(int part, Word pair) const {
    const Index count = groups;
    for (const Instruction *op = parts[part], *end = parts[part + 1]; op < end; ++op) {
      Pack* target = op->target;
      const Pack *a = op->a, *b = op->b, *c = op->c;
      switch (op->code) {
#define GPUVAR_CASE(name, ...)                                                       \
  case Code::name:                                                                   \
    for (Index g = 0; g < count; ++g) target[g] = operation::name(a[g], b[g], c[g]); \
    break;
        GPUVAR_OPERATIONS(GPUVAR_CASE)
#undef GPUVAR_CASE
        default:
          draw(*op, pair);
      }
    }
  }

  void step() {
    run(time % 2 ? Bytecode::kOddStep : Bytecode::kEvenStep, Word(time / 2));
    ++time;
  }

 public:
  static constexpr Index kMaxGroups = 64 / kLanes;

  Interpreter(const Paths& p, Index group_count)
      : paths(p),
        bytecode{p.parameters},
        max_groups(group_count),
        registers(bytecode.registers() * max_groups),
        instructions(bytecode.count_before(Bytecode::kParts)) {
    if (!allocated()) return;
    for (Index i = 0; i < bytecode.registers() * max_groups; ++i) registers.items[i] = 0.0;
    for (Index i = 0; i < bytecode.constant_count(); ++i) {
      const double* constant = bytecode.constants() + 2 * i;
      for (Index g = 0; g < max_groups; ++g) register_at(constant[0])[g] = constant[1];
    }
    for (int part = 0; part <= Bytecode::kParts; ++part) {
      parts[part] = instructions.items + bytecode.count_before(part);
    }
    for (Index i = 0; i < bytecode.count_before(Bytecode::kParts); ++i) {
      const double* fields = bytecode.instructions() + i * Bytecode::kFields;
      const bool is_draw = Code(int(fields[0])) >= Code::first_draw;
      instructions.items[i] = {Code(int(fields[0])),
                               Index(fields[3]),
                               register_at(fields[1]),
                               register_at(fields[2]),
                               register_at(is_draw ? 0 : fields[3]),
                               register_at(fields[4])};
    }
  }

  bool allocated() const { return registers.items && instructions.items; }

  // Starts the paths from `row` on, and takes them past the burn-in. Returns the count of groups.
  Index begin(Index row) {
    groups = min(max_groups, (paths.rows - row + kLanes - 1) / kLanes);
    first_replication = paths.first + Word(row);
    run(Bytecode::kStart, kStartCounter);
    for (time = 0; time < bytecode.burn_in();) step();
    return groups;
  }

  // Writes the next `count` values of each group to its tile. The tiles are `stride` apart.
  void advance(Index count, Pack* tiles, Index stride) {
    for (Index t = 0; t < count; ++t) {
      step();
      for (Index g = 0; g < groups; ++g) tiles[g * stride + t] = registers.items[g];
    }
  }
};

class InterpretedSource final : public BufferedGroups {
  static constexpr Index kMaxSteps = 1 << 17;  // buffered, over all groups together
  Interpreter interpreter;

  void fill(Index row, Pack* to) override {
    interpreter.begin(row);
    interpreter.advance(n, to, stride);
  }

 public:
  explicit InterpretedSource(const Paths& paths)
      : BufferedGroups(paths.n, min(Interpreter::kMaxGroups, kMaxSteps / paths.n + 1)),
        interpreter(paths, groups) {}

  bool allocated() const { return interpreter.allocated() && BufferedGroups::allocated(); }
};

inline bool store_interpreted_paths(const Paths& paths, double* out) {
  constexpr Index kLanes = Lane<Pack>::count;
  constexpr Index kStride = kTimeBlock + 1;
  Interpreter interpreter(paths, Interpreter::kMaxGroups);
  const Buffer<Pack> tiles(Interpreter::kMaxGroups * kStride);
  if (!interpreter.allocated() || !tiles.items) return false;
  for (Index first = 0; first < paths.rows; first += Interpreter::kMaxGroups * kLanes) {
    const Index groups = interpreter.begin(first);
    for (Index start = 0; start < paths.n; start += kTimeBlock) {
      const Index count = min(kTimeBlock, paths.n - start);
      interpreter.advance(count, tiles.items, kStride);
      for (Index g = 0, row = first; g < groups; ++g, row += kLanes) {
        const Index rows = min(kLanes, paths.rows - row);
        store_tile(tiles.items + g * kStride, count, rows, paths.n, out + row * paths.n + start);
      }
    }
  }
  return true;
}

}  // namespace gpuvar
