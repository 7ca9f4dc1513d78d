"""Estimates from a run that arrives in chunks, and sequential control of its length."""

from .stream import Stream

__all__ = ["Stream"]
