"""All that a chain of WALNUTS remembers, as a record that Python fills and native code moves on."""

import numpy as np

_SETTINGS = "n depth most_halvings tune length"
_ARRAYS = "scales orbit points uniforms statistics"  # their addresses
_PROGRESS = "draw doubling made halvings retraced parts"
_ROWS = "first last chosen edge stride moving"  # addresses in the orbit, but for the `stride` between two
_REALS = "size step part energy weight low high gradients steps steadiness diverged"

CHAIN = np.dtype(
    [(name, np.int64) for name in f"{_SETTINGS} {_ARRAYS} {_PROGRESS} {_ROWS}".split()]
    + [(name, np.float64) for name in _REALS.split()],
    align=True,
)
"""A draw's orbit runs from `first` to `last`, and is being doubled by `made` states beyond its `edge`.

Its `step` is the tuned `size`, jittered. The latest is split by `halvings`, or is being `retraced` with so
many fewer. The `moving` state has `parts` of that step left to go, each of length `part`, and its energy has
ranged from `low` to `high`. Before a draw is made, its row of `points` holds its momentum.
"""
