"""Everything that exists only to read what earlier releases stored."""
