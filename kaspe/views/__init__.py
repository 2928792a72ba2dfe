"""Layer 4: figures and the report."""
