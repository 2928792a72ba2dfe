"""The ABC baseline."""
