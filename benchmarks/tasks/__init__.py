"""Model files for the public benchmark tasks, written from their published definitions."""
