"""What `gpuvar.plot` draws."""
