"""Optional dependencies."""

from __future__ import annotations

import importlib
from typing import Any


def install_command(extra: str) -> str:
    return f'pip install ".[{extra}]" in a clone of gpuvar'


def import_optional(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, from the extra '{extra}': run {install_command(extra)}"
        ) from error
