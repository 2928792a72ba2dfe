"""Summaries learned from the simulations. `learning.py` trains them; the rest are their kinds."""
