"""What an open-population fit derives from its draws, says and shows."""

from typing import TYPE_CHECKING

import numpy as np

from bayesfish.common.formatting import listing
from bayesfish.families.jolly_seber.likelihood import abundance, rates
from bayesfish.families.jolly_seber.setup import Setup
from bayesfish.model.quantities import Quantity
from bayesfish.results.charts import Chart, Panel, Points
from bayesfish.results.intervals import estimate
from bayesfish.results.notes import Note, finding, warning

if TYPE_CHECKING:
    import xarray as xr


def quantities(setup: Setup) -> list[Quantity]:
    return [
        Quantity("N", "Population size", "fish"),
        Quantity("recruits", "Fish that joined by the next visit", "fish"),
        Quantity("last_N", "Population size at the last visit that shows it", "fish", headline=True),
        Quantity("mean_survival", "Average apparent survival", f"per {setup.period[0]}", headline=True),
        Quantity("Z", "Instantaneous rate of death and emigration", "per year"),
    ]


def derive(setup: Setup, draws: "xr.Dataset") -> dict[str, "xr.DataArray"]:
    import xarray as xr

    if not len(setup.table):
        return {}
    p = {str(name): values.transpose("draw", ...).to_numpy() for name, values in draws.items()}
    N, log_survival, known = abundance(setup, p), rates(setup, p)[0], setup.known_intervals
    visits = np.arange(len(setup.times))[setup.known_visits]
    starts, labels = visits[:-1], np.array(setup.labels)
    left = N[:, :-1] - (setup.caught - setup.m_array.sum(axis=1))[starts]
    derived = {"N": xr.DataArray(N, {"visit": labels[visits]}, ("draw", "visit"))}
    if len(starts):
        recruits = N[:, 1:] - left * np.exp(log_survival[:, starts])
        derived["recruits"] = xr.DataArray(recruits, {"after_visit": labels[starts]}, ("draw", "after_visit"))
    rate = xr.DataArray(-log_survival[:, known].sum(axis=1) / setup.intervals[known].sum(), dims="draw")
    derived |= {"last_N": xr.DataArray(N[:, -1], dims="draw"), "mean_survival": rate.copy(data=np.exp(-rate))}
    return derived | ({"Z": rate / setup.period[1]} if setup.dated else {})


def findings(setup: Setup, draws: "xr.Dataset") -> list[Note]:
    per = f"per {setup.period[0]}"
    if not len(setup.table):
        return [finding(f"Apparent survival is {estimate(draws['survival'], per)}.")]
    last, average = setup.labels[setup.known_visits][-1], " on average" * setup.survival_varies
    when = f"In {last}" if last > 1800 else f"At visit {last}"
    lines = [
        f"{when} there were {estimate(draws['last_N'], 'fish')}, and apparent survival was "
        f"{estimate(draws['mean_survival'], per + average)}."
    ]
    if not setup.capture_varies:
        lines.append(f"The capture probability at a visit is {estimate(draws['p'])}.")
    elif setup.confounded:
        lines.append(
            "The population size is unknown at the first visit and at the last. A fish that was not seen at "
            "the last visit may have died or been missed, and no later visit shows which."
        )
    else:
        lines.append("N is unknown at the first visit, where no marks could show the capture probability.")
    return [*map(finding, lines)]


def cautions(setup: Setup, draws: "xr.Dataset") -> list[Note]:
    if not len(setup.table):
        return []
    doubts, labels = [], np.array(setup.labels)
    later = np.triu(setup.m_array, 1).sum(axis=1)
    thin = np.zeros(len(labels), dtype=bool)
    if setup.capture_varies:
        thin[setup.known_visits] |= setup.recaptured[setup.known_visits] < 4
    if setup.survival_varies:
        thin[setup.known_intervals] |= later[setup.known_intervals] < 4
    if later.sum() < 10:
        doubts.append(f"With only {later.sum():.0f} recapture(s), the estimates rest largely on the priors.")
    elif thin.any():
        doubts.append(
            f"Visit {listing(labels[thin])} had or gave under 4 recaptures, so its estimates rest largely on "
            "the priors. Try --set capture=constant or --set survival=constant."
        )
    if abs(z := transience(setup)) > 2.58:
        cause = (
            "Fish may be passing through, or survive less well when young or just tagged"
            if z > 0
            else "Survival may fall with age"
        )
        doubts.append(
            f"Newly marked fish are seen again {'less' if z > 0 else 'more'} often than those marked before "
            f"(test 3.SR, z = {z:.1f}). {cause}, so survival and N are biased and their intervals too narrow."
        )
    return [*map(warning, doubts)]


def transience(setup: Setup) -> float:
    """Test 3.SR (Pradel and others 1997) as a Mantel-Haenszel z: are old marks seen again more than new?"""
    rows = setup.table.frame.assign(visit=setup.visit)
    rows = rows.assign(old=rows["visit"] > rows.groupby("tag")["visit"].transform("min"))
    rows = rows.dropna(subset="next_capture").assign(again=lambda frame: frame["next_capture"] > 0)
    sums = rows.assign(both=rows["old"] & rows["again"], n=1).groupby("visit")[["n", "old", "again", "both"]]
    n, old, again, both = sums.sum().query("n > 1").to_numpy(float).T
    variance = np.sum(old * (n - old) * again * (n - again) / (n**2 * (n - 1)))
    return float(np.sum(both - old * again / n) / np.sqrt(variance)) if variance else 0.0


def equations(setup: Setup) -> list[str]:
    return [
        "P(next caught at visit j | put back at i) = phi[i] (1 - p[i+1]) ... phi[j-1] p[j]",
        f"phi = survival^(time to the next visit), survival being per {setup.period[0]}",
        "N = fish known to be alive + those missed, given survival and p",
    ]


def charts(setup: Setup, draws: "xr.Dataset", replicates: "xr.Dataset") -> list[Chart]:
    if not len(setup.table):
        return []
    labels = np.array(setup.labels)
    along, visits = "Year" if labels[0] > 1800 else "Visit", labels[setup.known_visits]

    def panel(name: str, x: np.ndarray, label: str) -> Panel:
        values = np.broadcast_to(draws[name], (len(x), draws.sizes["draw"]))
        return Panel(along, label, [Points.of_draws(x, values)], y_limits=None if name == "N" else (0, 1))

    panels = [
        panel("N", visits, "Population size (fish)"),
        panel("survival", labels[setup.known_intervals], f"Apparent survival (per {setup.period[0]})"),
        panel("p", visits, "Capture probability"),
    ]
    caption = "Medians and 95% intervals. Survival is from each visit to the next."
    return [Chart("jolly_seber", "Abundance and survival", caption, panels)]
