"""The package's warning, attributed to the caller's line."""

from __future__ import annotations

import os
import sys
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


class EstimateWarning(RuntimeWarning):
    """Some rows have no interval, or one that should not be trusted."""


def warn(message: str) -> None:
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, EstimateWarning, stacklevel=depth)
