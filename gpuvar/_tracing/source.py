"""A traced operation as C++. None of a user's text enters it."""

from __future__ import annotations

import struct

from .graph import Node


def expression(node: Node) -> str:
    """Of a constant, or an operation of kernels/operations.h on the nodes named v0, v1, ... ."""
    if node.name == "constant":
        return f"from_bits(0x{struct.pack('>d', node.number).hex()}ull)"
    return f"operation::{node.name}({', '.join(f'v{i}' for i in node.inputs)})"
