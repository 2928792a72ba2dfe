"""A data set and its structure, wherever it came from."""
