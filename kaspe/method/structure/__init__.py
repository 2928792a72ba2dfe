"""What the simulations show of the data's structure: which axes have no order."""
