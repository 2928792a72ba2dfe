"""Hidden paths and forecasts, given the data. Start at `inference.py`."""
