"""Closed loops on albacore: index rules against bare NumPy, and an updated posterior against PyMC."""

import logging
import sys
import tempfile
import zlib
from collections.abc import Iterator

import numpy as np

import bayesfish as bf
from benchmarks.albacore import PRIORS
from benchmarks.harness import COMMAND, Result, process, script_seconds, seconds, shared

YEARS, PATHS, FPROXY = 30, 1000, 0.6
RULES = ("2-over-3", "rb", "chr", "Islope1", "Itarget1")
MULTIPLIERS = np.array([0.5, 0.7, 0.9, 1.0])
RISK = "ever(biomass < 0.5 * Bmsy)"
UPDATING = "plan:rate=Fmsy,Btrigger=Bmsy,estimate=posterior,lag=1"


def ours(fit: bf.Fit) -> np.ndarray:
    """The decision table's numbers."""
    plans = {
        name: {"catch": name, "grid": {"multiplier": MULTIPLIERS}}
        | ({"Fproxy": FPROXY} if name == "chr" else {})
        for name in RULES
    }
    table = bf.forecast(fit, years=YEARS, scenarios=plans, risks=RISK, draws=PATHS).decisions()
    return table.drop(columns=["scenario", "multiplier"]).to_numpy()


def bare(draws: dict[str, np.ndarray], index: np.ndarray, catches: np.ndarray) -> np.ndarray:
    """The same table from the rules written out, with the forecast's random numbers."""
    r, K, q, m, rows = draws["r"], draws["K"], draws["q"], MULTIPLIERS[:, None], []
    process_rng, survey_rng = (
        np.random.default_rng([1, 0, *own]) for own in ([0], [4, 0, 0, 0, zlib.crc32(b"index")])
    )
    luck = np.exp(draws["sigma_process"] * process_rng.standard_normal((YEARS, PATHS)))
    seen = q * np.exp(draws["sigma_index"] * survey_rng.standard_normal((YEARS, PATHS)))
    trigger, level, usual = 1.4 * index.min(), index[-10:].mean(), catches[-5:].mean()
    for name in RULES:
        biomass = lowest = summed = draws["biomass_end"]
        series, advice, landed = list(index), catches[-1], 0.0
        for year in range(YEARS):
            a, b, c, d, e = series[-5:]
            if name == "Islope1":
                slope = (2 * np.log(e / a + 1e-300) + np.log(d / b + 1e-300)) / 10
                advice = (advice if year else m * usual) * np.maximum(1 + 0.4 * slope, 0)
            elif name == "Itarget1":
                recent = (a + b + c + d + e) / (5 * level)
                advice = (
                    0.5 * m * usual * np.where(recent > 0.8, 1 + (recent - 0.8) / 0.7, (recent / 0.8) ** 2)
                )
            elif name == "2-over-3" and year % 2 == 0:
                advice = advice * np.clip(1.5 * (d + e) / (a + b + c), 0.8, 1.2) * m
            elif name == "chr" or (name == "rb" and year % 2 == 0):
                new = (
                    m
                    * np.minimum(e / trigger, 1)
                    * (e * FPROXY if name == "chr" else advice * 1.5 * (d + e) / (a + b + c))
                )
                advice = np.where(e >= trigger, np.clip(new, 0.7 * advice, 1.2 * advice), new)
            series.append(np.maximum(biomass * seen[year], 1e-3 * trigger))
            catch = np.minimum(advice, biomass)
            biomass = (
                np.maximum(biomass + r * biomass * (1 - biomass / K) - catch, 0)
                * (catch < biomass)
                * luck[year]
            )
            lowest, landed, summed = np.minimum(lowest, biomass), landed + catch, summed + biomass
            if not year:
                first = catch
        medians = np.median([first, landed / YEARS, summed / (YEARS + 1)], axis=-1)
        final = np.quantile(biomass, [0.5, 0.025, 0.975], axis=1)
        collapsed = (lowest <= 0.01 * draws["biomass_end"]).mean(axis=1)
        rows.append([(lowest < K / 4).mean(axis=1), *medians, *final, collapsed])
    return np.concatenate(rows, axis=1).T


def measure() -> Iterator[Result]:
    logging.getLogger("bayesfish").setLevel(logging.ERROR)
    data = shared("data/biomass/pol_albacore.csv")
    fit = bf.fit(bf.Biomass(process_error=True, priors=PRIORS), data)
    names = ("r", "K", "q", "sigma_process", "sigma_index", "biomass_end")
    arguments = (
        {name: fit.element(name)[:: 4000 // PATHS].copy() for name in names},
        fit.table["index"],
        fit.table["harvest"],
    )
    np.testing.assert_allclose(ours(fit), bare(*arguments), rtol=1e-3)
    own, peer = seconds(lambda: ours(fit), 10), seconds(lambda: bare(*arguments), 10)
    work = f"{PATHS:,} paths by {YEARS} years by {len(RULES) * len(MULTIPLIERS)} index rules"
    yield Result(f"{work} / bare NumPy loop", own / peer, 2, detail=f"{own:.3f} s, {peer:.3f} s")
    with tempfile.TemporaryDirectory() as folder:
        fit.save(saved := f"{folder}/fit.nc")
        script = "import sys; from benchmarks.closed_loop import bf, ours; ours(bf.load(sys.argv[1]))"
        yield Result(f"{work}, peak GiB", process([sys.executable, "-c", script, saved])[1], 1)
        flags = f"--years={YEARS}", "--draws=500", f"--scenario={UPDATING}", f"--risk={RISK}"
        own, memory = process([*COMMAND, "forecast", saved, *flags])
    peer = script_seconds()
    work = f"500 paths by {YEARS} years with an updated posterior, the command"
    yield Result(f"{work} / PyMC script", own / peer, 1, detail=f"{own:.1f} s, {peer:.1f} s")
    yield Result(f"{work}, peak GiB", memory, 1)
