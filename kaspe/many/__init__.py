"""Many data sets, or any number of trials, from one budget and one training."""
