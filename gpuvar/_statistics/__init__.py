"""Row statistics: the few passes over the data that all methods are built from."""
