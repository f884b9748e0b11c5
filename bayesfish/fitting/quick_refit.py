"""A short refit, to see how far the answer moves."""

import numpy as np

from bayesfish.engine.density import Density
from bayesfish.engine.log_density import HeldOut
from bayesfish.engine.samplers import schedule
from bayesfish.engine.samplers.reparameterise import Sample
from bayesfish.fitting.result import Fit


def quick_refit(
    fit: Fit, density: Density, rng: np.random.Generator, warm: Sample | None, held_out: HeldOut | None = None
) -> schedule.Run:
    """A short run, enough for medians. It tries twice at most, lest a hard posterior delay a fit."""
    peaks = fit.settings.get("peaks", 1)
    return schedule.sample(
        density, rng, 250, held_out=held_out, warm=warm, most_tries=2, warm_peaks=peaks, rough=True
    )
