"""Fit, compare and forecast fish population models, with honest uncertainty."""

import lazy_loader

__version__ = "0.2.0"

# The names in `__init__.pyi` load on first use, so that `--help` and `read` wait only for what they need.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
