"""The closed form: Gaussian mixtures, their warps, and blends of them."""
