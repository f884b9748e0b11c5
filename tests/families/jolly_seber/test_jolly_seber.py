"""Open populations. The dipper counts are those of Lebreton and others (1992); other data are simulated."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import bayesfish as bf
from bayesfish.families.jolly_seber import likelihood, results
from bayesfish.families.mark_recapture import closure

CONSTANT = bf.JollySeber(survival="constant", capture="constant")


def lake(rng, years, survival=0.6, p=0.4, size=600):
    """The histories of the fish that were caught, and the true number at each visit."""
    alive, seen, sizes = np.ones(size, dtype=bool), [], []
    for gap, chance in zip(np.diff(years, prepend=years[0]), np.broadcast_to(p, len(years)), strict=True):
        alive &= rng.random(len(alive)) < survival**gap
        alive = np.r_[alive, np.ones(rng.poisson(size * (1 - survival**gap)), dtype=bool)]
        seen.append(alive & (rng.random(len(alive)) < chance))
        sizes.append(alive.sum())
    frame = pd.DataFrame(
        {f"y{y}": np.pad(s, (0, len(alive) - len(s))) for y, s in zip(years, seen, strict=True)}
    )
    return frame[frame.any(axis=1)].astype(int).reset_index(drop=True), np.array(sizes)


def estimates(fit):
    return fit.summary().set_index("name")["median"]


def test_the_dippers_have_their_published_estimates_and_aicc():
    """As program MARK prints them for Phi(.) p(.), and for Phi(t) p(t) with 11 parameters."""
    released = [22, 60, 78, 80, 88, 98]
    again = [[11, 2], [24, 1], [34, 2], [45, 1, 2], [51], [52]]
    rows = [
        (1981 + year, wait)
        for year, (n, counts) in enumerate(zip(released, again, strict=True))
        for wait, count in enumerate([n - sum(counts), *counts])
        for _ in range(count)
    ]
    table = pd.DataFrame(rows + [(1987, np.nan)] * 93, columns=["occasion", "next_capture"])
    table["tag"] = range(len(table))
    fits = {
        "constant": bf.fit(CONSTANT, table, method="ml"),
        "time": bf.fit(bf.JollySeber(), table, method="ml"),
    }
    assert estimates(fits["constant"])[["survival", "p"]].tolist() == pytest.approx(
        [0.5602, 0.9026], abs=2e-4
    )
    ranking = bf.compare(fits).set_index("hypothesis")
    assert ranking.loc[["constant", "time"], "aicc"].tolist() == pytest.approx([670.866, 679.588], abs=0.01)


def test_maximum_likelihood_is_jollys_closed_form_with_losses_on_capture():
    rng = np.random.default_rng(1)
    frame, _ = lake(rng, [2001, 2002, 2003, 2004, 2005], p=[0.3, 0.5, 0.3, 0.4, 0.5])
    seen, lost = frame.to_numpy(bool), rng.random(len(frame)) < 0.1
    before, after = (np.cumsum(s, axis=1) - s > 0 for s in (seen, seen[:, ::-1]))
    after = after[:, ::-1]
    n, m, r, z = (x.sum(axis=0) for x in (seen, seen & before, seen & after, ~seen & before & after))
    R = n - (seen & ~after & lost[:, None]).sum(axis=0)
    M = (m + R * z / np.maximum(r, 1))[:-1]
    found = estimates(bf.fit(bf.JollySeber(), frame.assign(freq=np.where(lost, -1, 1)), method="ml"))
    assert found.filter(regex=r"^survival\[").tolist() == pytest.approx(
        M[1:] / (M - m[:-1] + R[:-1])[:-1], rel=1e-3
    )
    assert found.filter(regex=r"^N\[").tolist() == pytest.approx(n[1:-1] * M[1:] / m[1:-1], rel=3e-3)
    assert not {"survival[2004]", "p[2005]", "N[2001]", "N[2005]"} & set(found.index)


def test_unequal_intervals_give_yearly_survival_and_feed_a_later_fit():
    frame, sizes = lake(np.random.default_rng(2), [2001, 2002, 2004, 2005, 2008], size=1500)
    fit = bf.fit(CONSTANT, frame, draws=500)
    summary = fit.summary(interval=0.999).set_index("name")
    truth = {"survival": 0.6, "p": 0.4, "Z": -np.log(0.6), "N[2001]": sizes[0], "N[2008]": sizes[-1]}
    assert all(
        summary.loc[name, "lower"] < value < summary.loc[name, "upper"] for name, value in truth.items()
    )
    assert summary.loc["survival", "sd"] < 0.03
    later = bf.fit(bf.Removal(priors={"N": "from:marks:last_N"}), earlier={"marks": fit})
    assert np.median(later.element("N")) == pytest.approx(summary.loc["last_N", "median"], rel=0.01)


@pytest.mark.slow
def test_the_unseen_fish_are_as_many_and_as_uncertain_as_in_simulated_lakes():
    rng, years, scores = np.random.default_rng(3), [1, 2, 3, 4], []
    for _ in range(100):
        frame, sizes = lake(rng, years, survival=0.8, p=0.5, size=150)
        p = {
            "survival": np.full(500, 0.8),
            "p": np.full(500, 0.5),
            likelihood.UNSEEN: rng.normal(size=(500, 4)),
        }
        N = likelihood.abundance(CONSTANT.setup(CONSTANT.read(frame)), p)
        scores.append((sizes - N.mean(axis=0)) / N.std(axis=0))
    assert abs(np.mean(scores)) < 0.3 and 0.8 < np.std(scores) < 1.2


def test_every_layout_gives_the_same_releases_and_recaptures(tmp_path):
    frame, _ = lake(np.random.default_rng(4), [2001, 2002, 2004, 2005], size=80)
    texts = frame.astype(str).agg("".join, axis=1)
    tag, visit = np.nonzero(frame.to_numpy())
    years = np.array([2001, 2002, 2004, 2005])[visit]
    inp = tmp_path / "lake.inp"
    inp.write_text(
        "/* two\ngroups */\n" + "".join(f"{h} {n - n // 2} {n // 2};\n" for h, n in Counter(texts).items())
    )
    model, timed = bf.JollySeber(), bf.JollySeber(times="2001,2002,2004,2005")
    tables = [
        timed.read(pd.DataFrame({"ch": texts})),
        timed.read(inp),
        model.read(pd.DataFrame({"PIT tag": tag, "year": years})),
        model.read(
            pd.DataFrame(
                {"tag": tag, "date": [f"{y}-05-{10 + t % 9}" for y, t in zip(years, tag, strict=True)]}
            )
        ),
        model.read(model.read(frame).frame),
    ]
    for setup in map(model.setup, tables):
        assert (setup.m_array == model.setup(model.read(frame)).m_array).all()
        assert setup.intervals == pytest.approx([1, 2, 1], abs=0.01)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"ch": ["11", "10", "01"]}, "under three visits"),
        ({"ch": ["100", "010", "001"]}, "no fish was caught twice"),
        ({"caught": [50, 60, 55], "recaptured": [0, 8, 14]}, "when each fish was caught"),
        ({"ch": ["110", "011"], "n": [2.5, 1]}, "number of fish"),
    ],
)
def test_what_cannot_be_fitted_is_refused(data, message):
    with pytest.raises(bf.InputError, match=message):
        bf.JollySeber().read(pd.DataFrame(data))


def test_fish_that_pass_through_are_noticed():
    frame, _ = lake(np.random.default_rng(5), [1, 2, 3, 4, 5])
    passing = pd.DataFrame(np.repeat(np.eye(5, dtype=int), 150, axis=0), columns=frame.columns)
    plain, mixed = (
        results.transience(CONSTANT.setup(CONSTANT.read(f))) for f in (frame, pd.concat([frame, passing]))
    )
    assert abs(plain) < 2.58 < mixed


@pytest.mark.parametrize("z", [4.0, -4.0])
def test_passing_fish_are_blamed_only_if_new_marks_are_seen_less(z, monkeypatch):
    monkeypatch.setattr(results, "transience", lambda setup: z)
    frame, _ = lake(np.random.default_rng(5), [1, 2, 3, 4, 5])
    (doubt,) = results.cautions(CONSTANT.setup(CONSTANT.read(frame)), None)
    assert ("passing through" in doubt) == (z > 0)


def test_a_closed_model_warns_of_open_histories_and_names_the_cure():
    frame, _ = lake(np.random.default_rng(6), [1, 2, 3, 4, 5])
    tag, visit = np.nonzero(frame.to_numpy())
    for data in (frame, pd.DataFrame({"tag": tag, "visit": visit + 1})):
        assert any("jolly-seber" in note for note in bf.MarkRecapture().read(data).warnings)


@pytest.mark.parametrize("lakes", [150, pytest.param(3000, marks=pytest.mark.slow)])
def test_unequal_visits_and_unequal_fish_seldom_look_open(lakes):
    rng, alarms = np.random.default_rng(7), 0
    for _ in range(lakes):
        odds = rng.normal(-1, 0.7, rng.integers(3, 11)) + rng.normal(
            0, rng.random(), (rng.integers(50, 600), 1)
        )
        seen = rng.logistic(size=odds.shape) < odds
        alarms += closure.looks_open(seen[seen.any(axis=1)], rng)
    assert alarms <= 0.005 * lakes + 3 * np.sqrt(0.005 * lakes)


@pytest.mark.slow
def test_the_cutthroat_agree_with_program_jolly(shared):
    summary = bf.fit(bf.JollySeber(), shared("data/abundance/CutthroatAL.csv")).summary().set_index("name")
    published = {
        r"^N\[": [561.07, 394.19, 672.25, 300.97, 436.11, 553.74, 255.26],
        r"^survival\[": [0.411, 0.349, 0.370, 0.218, 0.436, 0.450, 0.267],
    }
    for name, values in published.items():
        rows = summary.filter(regex=name, axis=0)
        assert (abs(rows["median"] - values) < 0.5 * rows["sd"]).all()
