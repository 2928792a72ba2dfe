"""Layer 2: the outside world. The config, the user's code and data, and HDF5 files."""
