"""Writes traced operations as C++. None of a user's text enters the source."""

import struct

from .graph import Node


def expression(node: Node) -> str:
    """Returns a constant, or a call into kernels/operations.h on the variables v0, v1, etc."""
    if node.name == "constant":
        return f"from_bits(0x{struct.pack('>d', node.number).hex()}ull)"
    return f"operation::{node.name}({', '.join(f'v{i}' for i in node.inputs)})"
