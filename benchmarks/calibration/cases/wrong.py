"""The control: recruits with autocorrelated residuals, fitted as if they were independent. It must fail."""

from dataclasses import replace

from benchmarks.calibration.cases.recruitment import CASES as RIGHT

_CASE = RIGHT["recruitment"]
_PRIORS = {name: prior for name, prior in _CASE.model.priors.items() if name != "rho"}

CASES = {
    "wrong-likelihood": replace(
        _CASE,
        model=_CASE.model.but(priors=_PRIORS | {"rho": 0.6}),
        fitted=_CASE.model.but(autocorrelation=False, priors=_PRIORS),
        scenario=None,
    )
}
