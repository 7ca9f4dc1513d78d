"""Coverage studies: running them, storing them and reading their results."""
