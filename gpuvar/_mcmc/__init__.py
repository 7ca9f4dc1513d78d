"""Summaries and convergence checks of a sampler's chains."""
