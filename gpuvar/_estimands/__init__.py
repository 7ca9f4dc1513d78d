"""The public calls that estimate a quantity of each series, with one file for each."""
