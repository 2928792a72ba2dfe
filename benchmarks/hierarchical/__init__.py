"""Populations whose likelihood is known, and MCMC that uses it."""
