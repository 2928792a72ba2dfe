"""The observed values that the model could not have made, and the patterns in the others."""
