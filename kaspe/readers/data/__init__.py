"""Users' observed data (start at `observed.py`) and tables of simulations (`tables.py`)."""
