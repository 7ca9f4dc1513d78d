"""The engine: from series and methods to results, intervals and warnings."""
