"""Estimates from a run that arrives in chunks, and sequential control of its length."""
