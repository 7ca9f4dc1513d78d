"""Tracing a user's step function into a list of operations, and the ways to run that list."""
