// Runs a traced process with no compiler. An instruction works on several groups of rows at once,
// which spreads the cost of reading it, and gives the CPU other work while each result is awaited.
#pragma once
#include "../operations.h"
#include "driver.h"

namespace gpuvar {

// The table that gpuvar/_processes/tracing/bytecode.py assembles.
struct Bytecode {
  enum Part { kStart, kEvenStep, kOddStep, kParts };
  static constexpr int kFields = 5;  // of an instruction
  const double* table;

  Index burn_in() const { return Index(table[0]); }
  Index registers() const { return Index(table[1]); }
  Index constant_count() const { return Index(table[2]); }
  const double* constants() const { return table + 3 + kParts; }  // each a register and its value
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
  const Index most_groups;
  const Buffer<Pack> registers;
  const Buffer<Instruction> instructions;
  const Instruction* parts[Bytecode::kParts + 1] = {};
  Index groups = 0, time = 0;
  Word first_replication = 0;

  Pack* register_at(double number) const { return registers.items + Index(number) * most_groups; }

  void draw(const Instruction& now, Word pair) const {
    const Index count = groups;
    const Word counter = counter_of(now.draw, pair);
    Pack *even = now.target, *odd = now.a;
    PackBits replication = counting_from<Pack>(first_replication);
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
    const Draw kind = Draw(int(now.code) - int(Code::first_draw));
    for (g = 0; g < count; ++g) make_draws(kind, even[g], odd[g]);
  }

  void run(int part, Word pair) const {
    const Index count = groups;
    for (const Instruction *now = parts[part], *end = parts[part + 1]; now < end; ++now) {
      Pack* target = now->target;
      const Pack *a = now->a, *b = now->b, *c = now->c;
      switch (now->code) {
#define GPUVAR_CASE(name, ...)                                                       \
  case Code::name:                                                                   \
    for (Index g = 0; g < count; ++g) target[g] = operation::name(a[g], b[g], c[g]); \
    break;
        GPUVAR_OPERATIONS(GPUVAR_CASE)
#undef GPUVAR_CASE
        default:
          draw(*now, pair);
      }
    }
  }

  void step() {
    run(time % 2 ? Bytecode::kOddStep : Bytecode::kEvenStep, Word(time / 2));
    ++time;
  }

 public:
  static constexpr Index kMostGroups = 64 / kLanes;

  Interpreter(const Paths& p, Index group_count)
      : paths(p),
        bytecode{p.parameters},
        most_groups(group_count),
        registers(bytecode.registers() * most_groups),
        instructions(bytecode.count_before(Bytecode::kParts)) {
    if (!allocated()) return;
    for (Index i = 0; i < bytecode.registers() * most_groups; ++i) registers.items[i] = 0.0;
    for (Index i = 0; i < bytecode.constant_count(); ++i) {
      const double* constant = bytecode.constants() + 2 * i;
      for (Index g = 0; g < most_groups; ++g) register_at(constant[0])[g] = constant[1];
    }
    for (int part = 0; part <= Bytecode::kParts; ++part) {
      parts[part] = instructions.items + bytecode.count_before(part);
    }
    for (Index i = 0; i < bytecode.count_before(Bytecode::kParts); ++i) {
      const double* field = bytecode.instructions() + i * Bytecode::kFields;
      const bool is_draw = Code(int(field[0])) >= Code::first_draw;
      instructions.items[i] = {Code(int(field[0])),
                               Index(field[3]),
                               register_at(field[1]),
                               register_at(field[2]),
                               register_at(is_draw ? 0 : field[3]),
                               register_at(field[4])};
    }
  }

  bool allocated() const { return registers.items && instructions.items; }

  // Starts the paths from `row` on, and takes them past the burn-in. Returns the count of groups.
  Index begin(Index row) {
    groups = smaller(most_groups, (paths.rows - row + kLanes - 1) / kLanes);
    first_replication = paths.first + Word(row);
    run(Bytecode::kStart, kStartCounter);
    for (time = 0; time < bytecode.burn_in();) step();
    return groups;
  }

  // Writes each group's next `count` values to a tile of its own. Those are `stride` apart.
  void advance(Index count, Pack* tiles, Index stride) {
    for (Index t = 0; t < count; ++t) {
      step();
      for (Index g = 0; g < groups; ++g) tiles[g * stride + t] = registers.items[g];
    }
  }
};

class InterpretedSource final : public HeldGroups {
  static constexpr Index kMostSteps = 1 << 17;  // over all groups
  Interpreter interpreter;

  void fill(Index row, Pack* to) override {
    interpreter.begin(row);
    interpreter.advance(n, to, stride);
  }

 public:
  explicit InterpretedSource(const Paths& paths)
      : HeldGroups(paths.n, smaller(Interpreter::kMostGroups, kMostSteps / paths.n + 1)),
        interpreter(paths, groups) {}

  bool allocated() const { return interpreter.allocated() && HeldGroups::allocated(); }
};

inline bool store_interpreted_paths(const Paths& paths, double* out) {
  constexpr Index kLanes = Lane<Pack>::count, kStride = kTimeBlock + 1;
  Interpreter interpreter(paths, Interpreter::kMostGroups);
  const Buffer<Pack> tiles(Interpreter::kMostGroups * kStride);
  if (!interpreter.allocated() || !tiles.items) return false;
  for (Index first = 0; first < paths.rows; first += Interpreter::kMostGroups * kLanes) {
    const Index groups = interpreter.begin(first);
    for (Index start = 0; start < paths.n; start += kTimeBlock) {
      const Index count = smaller(kTimeBlock, paths.n - start);
      interpreter.advance(count, tiles.items, kStride);
      for (Index g = 0, row = first; g < groups; ++g, row += kLanes) {
        const Index rows = smaller(kLanes, paths.rows - row);
        store_tile(tiles.items + g * kStride, count, rows, paths.n, out + row * paths.n + start);
      }
    }
  }
  return true;
}

}  // namespace gpuvar
