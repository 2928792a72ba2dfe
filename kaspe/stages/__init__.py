"""Layer 3: each stage reads its inputs, calls layer 1, and writes one file."""
