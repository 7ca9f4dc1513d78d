"""Traced steps as instructions for kernels/cpu/interpreter.h.

The state has two sets of registers. An even step reads the first and writes the second, and an odd
step does the reverse. An even step also makes the odd one's draws.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..._tracing.graph import DRAWS, OPERATIONS, Node, Trace
from .steps import Steps

_CODES = {name: code for code, name in enumerate((*OPERATIONS, *DRAWS))}

Instruction = tuple[int, ...]  # a code, the register that it fills, and three arguments


def _instruction(name: str, target: int, *arguments: int) -> Instruction:
    return _CODES[name], target, *arguments, *[0] * (3 - len(arguments))


class _Assembler:
    def __init__(self) -> None:
        self._registers = itertools.count()
        self._free: list[int] = []
        self.constants: dict[str, int] = defaultdict(self.new)  # by their text, as -0.0 == 0.0
        self._for_odd_step: dict[Node, int] = defaultdict(self.new)

    def new(self) -> int:
        return next(self._registers)

    def code(
        self, trace: Trace, state: Sequence[int], targets: Sequence[int], is_odd: bool = False
    ) -> list[Instruction]:
        """Reads the registers `state`, and leaves its results in `targets`."""
        last_use = {i: place for place, node in enumerate(trace.nodes) for i in node.inputs}
        pinned = dict(zip(trace.results, targets, strict=True))
        homes: list[int] = []
        borrowed: set[int] = set()  # the nodes whose registers are free after their last use
        code = []
        for place, node in enumerate(trace.nodes):
            if node.name == "constant":
                homes.append(self.constants[repr(node.number)])
            elif node.name == "state":
                homes.append(state[int(node.number)])
            elif node.name in DRAWS and is_odd:
                homes.append(self._for_odd_step[node])
            else:
                done = sorted(i for i in borrowed.intersection(node.inputs) if last_use[i] == place)
                self._free += [homes[i] for i in done]
                if place in pinned:
                    homes.append(pinned[place])
                else:
                    homes.append(self._free.pop() if self._free else self.new())
                    borrowed.add(place)
                arguments = [homes[i] for i in node.inputs]
                if node.name in DRAWS:
                    arguments = [self._for_odd_step[node], int(node.number)]
                code.append(_instruction(node.name, homes[-1], *arguments))
        moves = zip(targets, (homes[place] for place in trace.results), strict=True)
        return code + [_instruction("copy", to, home) for to, home in moves if to != home]


def assembled(steps: Steps) -> np.ndarray:
    """The table that `Bytecode` reads."""
    assembler = _Assembler()
    value = assembler.new()  # register 0
    first, second = ([assembler.new() for _ in steps.start.results] for _ in range(2))
    parts = [
        assembler.code(steps.start, (), first),
        assembler.code(steps.step, first, [*second, value]),
        assembler.code(steps.step, second, [*first, value], is_odd=True),
    ]
    constants = [(register, float(text)) for text, register in assembler.constants.items()]
    header = steps.burn_in, assembler.new(), len(constants), *map(len, parts)
    return np.array(list(itertools.chain(header, *constants, *itertools.chain(*parts))), float)
