"""HDF5 files, and the keys that name them."""
