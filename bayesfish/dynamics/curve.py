"""A named equation with parameters of its own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from bayesfish.dynamics.maths import Value


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve of your own, for a family's `curve` or `growth` option.

    `equation(x, **parameters)` gives recruits from the stock, or a year's production from the biomass, in
    the data's units. It is written with arithmetic and `numpy.exp`, `numpy.log` or `bayesfish.maths`.
    `priors` holds the default prior, or fixed value, of each of its parameters.
    """

    name: str
    equation: Callable[..., Value] = field(repr=False)
    priors: Mapping[str, str | float] = field(default_factory=dict)

    def __call__(self, x: Value, parameters: Mapping[str, Value]) -> Value:
        return self.equation(x, **{name: parameters[name] for name in self.priors})
