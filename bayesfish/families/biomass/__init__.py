"""Biomass dynamics: one pool of fish that grows and is harvested."""
