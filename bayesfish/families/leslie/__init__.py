"""Projection matrices, and populations whose growth depends on their density."""
