"""Running a function on stand-ins for numbers, to learn its operations."""
