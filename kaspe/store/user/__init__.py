"""The user's code: how it is loaded, and all that its results depend on. Start at `code.py`."""
