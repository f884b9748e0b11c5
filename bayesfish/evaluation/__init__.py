"""Comparison of hypotheses and checks of one model."""
