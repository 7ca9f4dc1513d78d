"""The two GPU backends. Only this folder imports CuPy."""
