"""Compiling, sampling, maximum likelihood, and the fit with its storage."""
