"""How a posterior is made: see docs/method.md. `algorithm.py` has the paper's algorithm."""
