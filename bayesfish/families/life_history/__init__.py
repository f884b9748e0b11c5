"""Small regressions on sampled fish: growth, weight, fecundity, maturity and the catch curve."""
