"""What a posterior owes to its prior: another prior, its sensitivity, and data in batches."""
