"""The encoder: from a data set of any structure to a few numbers. Start at `encoder.py`."""
