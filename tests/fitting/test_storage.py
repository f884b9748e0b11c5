import subprocess
import sys
from functools import partial
from pathlib import Path

import arviz
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfish as bf
from bayesfish.families.registry import FAMILIES
from bayesfish.fitting import netcdf
from bayesfish.fitting.encoding import described
from bayesfish.fitting.migration import upgraded
from bayesfish.fitting.result import members

CARP = Path(__file__).parents[2] / "data" / "clear_lake_carp.csv"
FORMAT_1, FORMAT_2 = (Path(__file__).with_name(f"format_{number}") for number in (1, 2))


@pytest.fixture(scope="module")
def fit():
    return bf.fit(
        bf.Biomass(priors={"r": "LogNormal(lower=0.1, upper=0.6)"}),
        CARP,
        units={"harvest": "kg/ha"},
        draws=75,
    )


@pytest.fixture(scope="module")
def content(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("storage") / "fit.nc")
    return path.read_bytes()


@pytest.fixture
def saved(content, tmp_path):
    (tmp_path / "fit.nc").write_bytes(content)
    return tmp_path / "fit.nc"


def test_everything_survives_and_the_file_is_released(fit, saved):
    bf.load(saved).save(saved)
    back = bf.load(saved)
    assert back.idata.identical(fit.idata)
    pd.testing.assert_frame_equal(back.table.frame, fit.table.frame)
    assert (back.table.notes, back.table.units) == (fit.table.notes, fit.table.units)
    assert (back.model, back.priors, back.seed, back.settings) == (
        fit.model,
        fit.priors,
        fit.seed,
        fit.settings,
    )
    assert back.warnings == fit.warnings != ()
    assert [vars(note) for note in back.warnings] == [vars(note) for note in fit.warnings]


@pytest.mark.parametrize("method", ["nuts", "ml"])
def test_a_large_sample_is_saved_small_and_comes_back_whole(method, tmp_path, caplog):
    rng = np.random.default_rng(0)
    age = rng.integers(1, 12, 2000)
    fish = pd.DataFrame(
        {"age": age, "length": 500 * (1 - np.exp(-0.25 * age)) * rng.lognormal(0, 0.08, 2000)}
    )
    large = bf.fit(bf.Growth(), fish, method=method, out=(path := tmp_path / "fish.nc"))
    bf.load(path).save(path)  # which thins nothing further
    assert path.stat().st_size < 5e6
    assert len(xr.open_datatree(path)["posterior_predictive"]["draw"]) > 20
    for name, group in bf.load(path).idata.children.items():
        xr.testing.assert_allclose(group.to_dataset(), large.idata[name].to_dataset(), rtol=1e-6)

    other = bf.load(path)
    other = other._replace(table=other.table.with_columns({"age": age + 1.0}))
    assert other.replicates.sizes["draw"] < 200 and "cannot be worked out again" in caplog.text


def test_plain_arviz_opens_it(fit, saved):
    with arviz.from_netcdf(saved) as idata:
        assert (
            arviz.summary(idata, var_names=["r"], round_to="none")["mean"].item() == fit.element("r").mean()
        )
        assert arviz.loo(idata).elpd == pytest.approx(bf.compare({"fit": fit}, refits=0).elpd_loo[0], abs=0.1)


def test_a_new_process_forecasts_identically_without_pymc(fit, saved):
    call = "bf.forecast(fit, years=5, scenarios={'plan': {'rate': 0.2}}).summary().to_csv()"
    script = f"import sys, bayesfish as bf; fit = bf.load(sys.argv[1]); print({call}, 'pymc' in sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", script, saved], capture_output=True, text=True, check=True
    )
    here = bf.forecast(fit, years=5, scenarios={"plan": {"rate": 0.2}}).summary().to_csv()
    assert printed.stdout == f"{here} False\n"


def test_a_failed_save_leaves_the_old_file_whole(fit, saved, monkeypatch):
    before = saved.read_bytes()

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(bf.InputError, match="No space left on device"):
        fit.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["bayesfish_format"] += 1


def altered(path):
    with h5py.File(path, "r+") as file:
        file["posterior/r"][0, 0] = 9


def shifted(name, path):
    with h5py.File(path, "r+") as file:
        file[name][...] = file[name][...] + 7


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "cut off or damaged"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_text("year,catch\n"), "not a saved fit"),
        (
            lambda path: xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf"),
            "not a fit saved by bayesfish",
        ),
        (newer, "format 3, .* up to 2; upgrade"),
        (altered, "damaged"),
        (partial(shifted, "posterior/time"), "changed after it was saved"),
        (partial(shifted, "sample_stats/n_steps"), "changed after it was saved"),
        (Path.unlink, "there is no file"),
    ],
)
def test_a_bad_file_gets_a_clear_message(saved, spoil, said):
    spoil(saved)
    with pytest.raises(bf.InputError, match=said) as error:
        bf.load(saved)
    assert "fit.nc" in str(error.value)


def test_labels_of_any_kind_pass_the_digest_until_they_are_edited(tmp_path):
    labels = {
        "lake": ["Léman", "Erie"],
        "date": pd.to_datetime(["2001-05-01", "2002-06-01"]),
        "soak": pd.to_timedelta([1, 2], "h"),
        "site": ("lake", np.array(["a", None], dtype=object)),
        "net": ("lake", np.array([1, 2], dtype=object)),
        "open": ("lake", [True, False]),
        "depth": ("lake", np.array([1, -np.nan], dtype="f4")),
        "none": np.array([], dtype=object),
    }
    netcdf.write(path := tmp_path / "a.nc", described() | {"/group": xr.Dataset(coords=labels)})
    with netcdf.opened(path) as nodes:
        assert list(netcdf.checked(nodes, path)["/group"]["lake"]) == ["Léman", "Erie"]
    with h5py.File(path, "r+") as file:
        file["group/lake"][0] = "Huron"
    with pytest.raises(bf.InputError, match="changed"), netcdf.opened(path) as nodes:
        netcdf.checked(nodes, path)


def test_a_tilde_is_the_home_folder(fit, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    fit.save("~/fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert bf.load("~/fit.nc").seed == fit.seed


def test_groups_are_saved_together_with_their_refusals(tmp_path):
    carp = pd.read_csv(CARP)
    lakes = [carp.assign(lake="north/east"), carp.assign(lake="south", harvest=-carp["harvest"])]
    fits = bf.fit(bf.Biomass(growth="exponential"), pd.concat(lakes), by="lake")
    fits.save(tmp_path / "lakes.nc")
    summary = bf.summary(tmp_path / "lakes.nc")
    pd.testing.assert_frame_equal(summary, fits.summary())
    assert dict(zip(summary["group"], summary["status"], strict=True)) == {
        "north/east": "ok",
        "south": "refused",
    }


@pytest.mark.parametrize("family", list(FAMILIES)[:13])  # those that there were
def test_a_fit_in_format_1_still_opens_whole(family):
    """These files are never made again: a change that breaks them needs a migration."""
    fit = bf.load(FORMAT_1 / f"{family}.nc")
    recorded = pd.read_csv(FORMAT_1 / "medians.csv").query("family == @family")
    assert fit.model.family == family and len(recorded)
    assert [np.median(fit.element(name)) for name in recorded["name"]] == pytest.approx(
        list(recorded["median"])
    )
    assert set(fit.priors) == {name for each in fit.model.parameters(fit.table) for name in each.elements}
    assert len(fit.summary()) and fit.findings()


@pytest.mark.parametrize("name", [path.stem for path in sorted(FORMAT_2.glob("*.nc"))])
def test_a_fit_in_format_2_still_opens_whole(name, caplog):
    """Nor are these, whose data are simulated."""
    whole = bf.load(FORMAT_2 / f"{name}.nc")
    recorded = pd.read_csv(FORMAT_2 / "medians.csv", keep_default_na=False).query("file == @name")
    assert set(recorded["group"]) == {group or "" for group in members(whole)} and len(whole.summary())
    for group, fit in members(whole).items():
        own = recorded[recorded["group"] == (group or "")]
        assert [np.median(fit.element(n)) for n in own["name"]] == pytest.approx(list(own["median"]))
        assert set(fit.priors) == {n for each in fit.model.parameters(fit.table) for n in each.elements}
        assert fit.findings() and fit.replicates.sizes.get("draw") in (None, fit.draws.sizes["draw"])
    assert "cannot be worked out again" not in caplog.text  # as the thinned predictions of `growth` must be


def test_every_family_has_a_saved_fit_in_todays_format():
    assert netcdf.FORMAT == 2 and set(FAMILIES) <= {path.stem for path in FORMAT_2.glob("*.nc")}


@pytest.mark.parametrize(
    ("sentence", "kind", "text"),
    [
        ("These data are simulated.", "simulated", None),
        ("Some priors come from the fit a.nc, whose draws are not to be trusted.", "failure", None),
        ("2 row(s) set aside: they have no age.", "set aside", None),
        ("Warning: 2 row(s) set aside.", "warning", "2 row(s) set aside."),
        ("Lengths are taken to be in mm.", "remark", None),
    ],
)
def test_the_sentences_of_format_1_gain_their_kinds(sentence, kind, text):
    about = upgraded(
        {"family": "growth", "table": {"notes": [sentence]}, "failures": ["a"], "cautions": ["b"]}, 1
    )
    assert about["table"]["notes"] == [{"kind": kind, "subject": "", "text": text or sentence}]
    assert (about["failures"][0]["kind"], about["cautions"][0]["kind"]) == ("failure", "warning")
