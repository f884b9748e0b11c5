"""Functions for the equation of a `Curve`. They take NumPy arrays and a model's variables alike."""

from bayesfish.dynamics.maths import exp, expm1, log, log1p, logistic, maximum, minimum, sqrt, tanh, where

__all__ = ["exp", "expm1", "log", "log1p", "logistic", "maximum", "minimum", "sqrt", "tanh", "where"]
