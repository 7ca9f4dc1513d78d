"""From a user's step function to a list of operations, and the ways to run that list."""
