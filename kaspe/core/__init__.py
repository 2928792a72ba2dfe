"""Layer 1: mathematics on arrays. Start with `algorithm.py`, the paper's Algorithm 2."""
