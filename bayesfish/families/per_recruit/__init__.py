"""Yield and eggs per recruit under size limits."""
