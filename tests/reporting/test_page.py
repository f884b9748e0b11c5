import base64
import html
import io
import json
import os
import re
from dataclasses import replace

import pandas as pd
import pytest
from PIL import Image

import bayesfish as bf
from bayesfish.common.formatting import format_probability
from bayesfish.reporting import images, scenarios
from bayesfish.reporting.advised import advised
from bayesfish.reporting.blocks import Fold, Illustration
from bayesfish.reporting.contents import Answers, Contents, Fitted, Ranking, ReferenceTable
from bayesfish.reporting.ordering import ReportOrder
from bayesfish.reporting.page import write
from bayesfish.reporting.sections import checks as health
from bayesfish.reporting.sections import fits as estimates
from bayesfish.reporting.sections import forecasts
from bayesfish.results.notes import Kind, Note, finding
from bayesfish.results.table import Results

HOSTILE = '../"><img src=x id=injected><script>document.title=1</script>$\\bad{$ 鯉 {{7*7}}' + "w" * 60
GOAL = "biomass > 0.6 * K"
IN_WORDS = "biomass is above 60% of K"
SCENARIOS = {"closed": {"rate": 0}, "heavy": {"catch": 105}}
STUCK = "The chains disagree about K."


def text_of(page, section=None):
    part = re.search(rf'<section id="{section}">(.*?)</section>', page, re.S)[1] if section else page
    return html.unescape(re.sub(r"\s+", " ", re.sub(r"<style>.*</style>|<[^>]*>", " ", part, flags=re.S)))


def illustrations(blocks):
    for block in blocks:
        if isinstance(block, Fold):
            yield from illustrations(block.blocks)
        elif isinstance(block, Illustration):
            yield block


@pytest.fixture
def words_only(monkeypatch):
    """Drawing is most of the work of a page, and is tested on `written`."""
    monkeypatch.setattr(images.Gallery, "tiles", lambda self, illustration: [])


@pytest.fixture(scope="module")
def contents(schaefer, published):
    fits = {HOSTILE: schaefer, "published": published}
    terms = {"years": 10, "vary": "catch", "risk": GOAL, "probability": 0.8}
    wide = pd.DataFrame([[HOSTILE, *range(12)]] * 60, columns=[HOSTILE, *(f"column {n}" for n in range(12))])
    return Contents(
        HOSTILE,
        {name: Fitted(fit, HOSTILE) for name, fit in fits.items()},
        description=HOSTILE,
        source=HOSTILE,
        notes=[HOSTILE],
        checks={HOSTILE: bf.check(schaefer, peels=0)},
        forecasts={
            name: bf.forecast(fit, years=10, scenarios=SCENARIOS | {HOSTILE: {"rate": 0.1}}, risks=[GOAL])
            for name, fit in fits.items()
        },
        searches=[
            Answers(HOSTILE, {name: bf.search(fit, **terms) for name, fit in fits.items()}, terms=terms)
        ],
        analyses=[Answers("status", {name: bf.analyse(fit) for name, fit in fits.items()})],
        references=[ReferenceTable(HOSTILE, wide, "tables/a b.csv")],
    )


@pytest.fixture(scope="module", params=["one fit", pytest.param("whole", marks=pytest.mark.slow)])
def written(request, contents, published, tmp_path_factory):
    """The folder of a page that is drawn, its figures' files, and a number that its panels exceed."""
    folder, panels = tmp_path_factory.mktemp("report"), 20
    if request.param == "one fit":
        alone = {HOSTILE: Fitted(published, HOSTILE)}
        contents, panels = (
            replace(contents, hypotheses=alone, checks={}, forecasts={}, searches=[], analyses=[]),
            4,
        )
    return folder, write(contents, folder / "report.html", figures=folder / "figures"), panels


@pytest.fixture(scope="module")
def page(contents, tmp_path_factory):
    path = tmp_path_factory.mktemp("words") / "report.html"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(images.Gallery, "tiles", lambda self, illustration: [])
        write(contents, path)
    return path.read_text(encoding="utf-8")


def test_the_answer_comes_first_and_the_record_last(page):
    expected = (
        "answer background fit forecasts performance searches analyses published checks model data versions"
    )
    assert re.findall(r'<section id="(\w+)">', page) == expected.split()


def test_the_answer_is_made_from_the_numbers(page, contents, schaefer):
    answer = text_of(page, "answer")
    paths = contents.forecasts[HOSTILE].paths("heavy")["biomass"].sel(time=2031)
    share = float((paths > 0.6 * schaefer.element("K")).mean())
    assert 0.01 < share < 0.99
    stock = 1000.0
    for taken in [140] * 10 + [40] * 10 + [105] * 10:
        stock += 0.4 * stock * (1 - stock / 1000) - taken
    for shown in (f"{share:.0%}", "yes" if stock > 600 else "no"):
        assert f"heavy {shown}" in text_of(page, "forecasts")
    assert schaefer.findings()[0] in text_of(page, "fit")
    ours, theirs = (results["value"][0] for results in contents.searches[0].results.values())
    advised = float(re.search(r"The catch in 2021 should be no more than (\S+) t, ", answer)[1])
    assert 0.99 * ours < advised <= ours
    assert f"The goal is that {IN_WORDS} in 2031, with a probability of at least 80%." in answer
    assert re.search(rf"Heavy 105 \+16\d% {float(paths.median()):.0f} {share:.0%}", answer)
    assert f"At the published values it is {int(theirs)} t." in answer


def test_performance_has_its_years_errors_and_definitions(page, contents):
    section = text_of(page, "performance")
    row = contents.forecasts[HOSTILE].performance().query("measure == 'yield'").iloc[-1]
    assert f"{row['value']:.3g} (±{row['mc_error']:.2g})" in section
    assert "in the years 2021 to 2031" in section and "B_Bmsy < 0.3 (by default" in section
    assert "Risk 3 in the years 2022 to 2031, by hypothesis" in section


def test_the_record_has_equations_priors_data_and_seed(page):
    assert "B(t+1) = B + r B (1 - B/K) - H(t)" in text_of(page, "model")
    assert "r LogNormal(median=0.4, sigma=0.3) 0.4 (0.22 to 0.72) given" in text_of(page, "model")
    assert "2001 140" in text_of(page, "data")
    assert re.search(r"4 chains of 500 draws, seed 1.*pymc \d", text_of(page, "versions"))


def test_a_long_table_points_to_its_file(page):
    assert "The first 50 of 60 rows are shown. The whole table is in tables/a b.csv" in text_of(page)
    assert 'href="./tables/a%20b.csv"' in page


def test_the_page_needs_nothing_else(page, written):
    assert "<script" not in page and "url(" not in page
    page = (written[0] / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "url(" not in page
    sources = re.findall(r'<img src="([^"]*)"', page)
    assert len(sources) == page.count("<img") > written[2]
    for source in sources:
        picture = Image.open(io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,"))))
        assert picture.convert("L").getextrema()[0] < 80


def test_every_figure_is_a_file_inside_its_folder(written):
    folder, files, _ = written
    assert len(set(files)) == (folder / "report.html").read_text(encoding="utf-8").count("<figure")
    assert {path for path in folder.rglob("*") if path.is_file()} == {folder / "report.html", *files}
    assert {path.parent for path in files} == {folder / "figures"}


def test_in_a_browser_on_a_phone(written, chromium, tmp_path):
    # A window cannot be as narrow as a phone, so the page is measured in a frame that is.
    (tmp_path / "frame.html").write_text(
        f"""<pre></pre><iframe src="{(written[0] / "report.html").as_uri()}" width="360" onload="
        const page = this.contentDocument;
        page.querySelectorAll('details').forEach(each => each.open = true);
        document.querySelector('pre').textContent = JSON.stringify({{
            width: page.documentElement.clientWidth,
            needed: page.documentElement.scrollWidth,
            images: [...page.images].map(each => [each.naturalWidth, each.width, each.alt]),
            title: page.title,
            heading: page.querySelector('h1').textContent,
            injected: page.querySelectorAll('script, #injected').length,
        }})"></iframe>"""
    )
    shown = chromium(tmp_path / "frame.html", "--dump-dom")
    seen = json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", shown, re.S)[1]))
    assert seen["needed"] == seen["width"] == 360
    assert len(seen["images"]) > written[2]
    for natural, width, description in seen["images"]:
        assert natural > 0 and description
        assert 9.5 / 72 * 190 * width / natural > 9.5  # the height of a figure's letters, in pixels
    assert (seen["title"], seen["heading"], seen["injected"]) == (HOSTILE, HOSTILE, 0)


def test_warnings_follow_a_fit_into_every_figure_and_table(schaefer, fox):
    stuck = replace(fox, failures=(STUCK,))
    future = bf.forecast(stuck, years=3, scenarios=SCENARIOS)
    hypotheses = {"stuck": Fitted(stuck, simulated=True), "sound": Fitted(schaefer)}
    order = ReportOrder(Contents("T", hypotheses, forecasts={"stuck": future}))
    assert order.leader == "sound"
    blocks = [
        *estimates.section(order),
        *forecasts.section(order, scenarios.gather(order)),
        *health.section(order),
    ]
    stamps = {(each.owner, each.stamp) for each in illustrations(blocks)}
    assert stamps == {("sound", ""), ("stuck", "simulated data, unreliable fit")}
    advice = advised(order.contents)
    assert not advice.alarm and "An unreliable fit has no part in this advice: stuck." in advice.warnings


def test_an_unreliable_fit_on_simulated_data_says_so_before_any_number(schaefer, tmp_path, words_only):
    page = bf.report(
        replace(schaefer, failures=(STUCK,)), tmp_path / "a.html", simulated=True, hindcast=0
    ).read_text("utf-8")
    before = text_of(page.partition('class="lead"')[0])
    assert "The data are simulated" in before and "The fit is unreliable" in before
    assert "The chains disagree about the carrying capacity." in text_of(page, "answer")
    assert "unreliable" in text_of(page, "checks")


def test_doubts_come_from_the_checks_that_bear_on_the_answer(schaefer, fox):
    def cautions(checked):
        row = {"check": "mase", "verdict": "fail", "advice": "Trust it less.", "of": ""}
        hypotheses = {"real": Fitted(schaefer), "trial": Fitted(fox, simulated=True)}
        return " ".join(advised(Contents("T", hypotheses, checks={checked: pd.DataFrame([row])})).warnings)

    assert "Trust it less." in cautions("real")
    assert "not been checked" not in cautions("real")
    assert "MASE" not in cautions("trial") and "not been checked" in cautions("trial")


def test_the_decision_table_is_read_by_name(contents, monkeypatch):
    decisions = bf.Forecast.decisions
    monkeypatch.setattr(bf.Forecast, "decisions", lambda self: decisions(self).iloc[:, ::-1])
    found = scenarios.gather(ReportOrder(contents))[HOSTILE]
    assert (found.stock, found.goals) == ("biomass", {f"{GOAL} in 2031": f"{IN_WORDS} in 2031"})


def test_a_sound_page_raises_no_alarm(page):
    assert not re.search("unreliable|simulated data", text_of(page), re.I)


def test_of_many_hypotheses_only_the_best_and_the_published_have_figures(schaefer, published):
    names = [f"h{number}" for number in range(12)]
    hypotheses = {"published": Fitted(published)} | dict.fromkeys(names, Fitted(schaefer))
    ranking = Ranking(pd.DataFrame({"hypothesis": names[::-1], "weight": 1 / 12}))
    order = ReportOrder(Contents("T", hypotheses, rankings=[ranking]))
    assert {each.owner for each in illustrations(estimates.section(order))} == {
        "h11",
        "h10",
        "h9",
        "published",
    }


def test_an_average_does_not_hide_how_far_the_hypotheses_differ(schaefer, fox):
    fits = {"schaefer": schaefer, "fox": fox}
    terms = {"years": 10, "scenarios": {"heavy": {"catch": 105}}, "risks": [GOAL]}
    futures = {name: bf.forecast(fit, **terms) for name, fit in fits.items()}
    low, high = sorted(each.risk()["probability"].iloc[-1] for each in futures.values())
    futures["average"] = bf.forecast(fits, weights=[1, 0], **terms)
    ranking = Ranking(pd.DataFrame({"hypothesis": list(fits), "weight": [1, 0]}))
    hypotheses = {name: Fitted(fit) for name, fit in fits.items()}
    order = ReportOrder(Contents("T", hypotheses, rankings=[ranking], forecasts=futures))
    blocks = forecasts.section(order, scenarios.gather(order))
    (table,) = (block for block in blocks if getattr(block, "caption", "").endswith("by hypothesis"))
    assert {format_probability(low), format_probability(high)} <= set(table.rows[0])


def test_the_answer_takes_a_rankings_failure_by_its_kind(schaefer, fox):
    notes = [finding("One."), finding("Two."), finding("Not unreliable."), Note(Kind.FAILURE, "Doubt it.")]
    ranked = Results.of(pd.DataFrame({"hypothesis": ["a", "b"], "weight": 0.5}), notes)
    contents = Contents("T", {"a": Fitted(schaefer), "b": Fitted(fox)}, rankings=[Ranking(ranked)])
    assert set(advised(contents).warnings) & set(notes) == {"Doubt it."}


def test_saved_fits_are_ranked_without_sampling(schaefer, fox, tmp_path, monkeypatch, words_only):
    fox.save(tmp_path / "fox.nc")
    schaefer.save(tmp_path / "schaefer.nc")
    ranking = bf.compare({"fox": fox, "schaefer": schaefer}, refits=0)
    monkeypatch.setattr(
        "bayesfish.engine.samplers.walnuts.run_chains", lambda *_, **__: pytest.fail("it sampled")
    )
    future = bf.forecast(fox, years=3, scenarios=SCENARIOS)
    out = bf.report(
        [tmp_path / "fox.nc", tmp_path / "schaefer.nc"], tmp_path / "a.html", forecast=future, hindcast=0
    )
    page = out.read_text("utf-8")
    assert ranking.findings[0] in text_of(page, "ranking")
    assert f"{ranking['elpd_loo'][0]:.1f}" in text_of(page, "ranking")
    assert "Decision table: fox" in text_of(page, "forecasts")


def test_fits_to_different_data_are_shown_but_not_ranked(schaefer, survey, tmp_path, words_only):
    shorter = bf.fit(schaefer.model, survey[:15], method="ml")
    page = bf.report({"all": schaefer, "early": shorter}, tmp_path / "a.html", hindcast=0).read_text("utf-8")
    assert 'id="ranking"' not in page
    assert "all and early are not ranked together" in text_of(page, "answer")


def test_groups_are_named_and_a_refused_one_is_explained(schaefer, fox, tmp_path, words_only):
    fits = bf.Fits("lake", {"north": schaefer, "south": fox}, {"east": "every index is zero"})
    future = bf.forecast(fits, years=3, scenarios=SCENARIOS, risks=[GOAL])
    page = bf.report(fits, tmp_path / "a.html", forecast=future, hindcast=0).read_text("utf-8")
    assert f"lake south: {fox.findings()[0]}" in text_of(page, "fit")
    assert f"south {advised(Contents('T', {'fox': Fitted(fox)})).sentence}" in text_of(page, "answer")
    assert "No fit could be made for east: every index is zero" in text_of(page, "answer")
    assert "east was not fitted: every index is zero" in text_of(page, "fit")


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"fits": {}}, "no fit to report on"),
        ({"fits": 3}, "not a fit"),
        ({"fits": ["a/fit.nc", "b/fit.nc"]}, "two files are called fit"),
        ({"out": "fit.nc"}, "must end in .html"),
        ({"forecast": 20}, "not a forecast"),
    ],
)
def test_a_bad_request_is_refused_and_writes_nothing(published, tmp_path, request_, message):
    request_ = {"fits": published, "out": "a.html"} | request_
    with pytest.raises(bf.InputError, match=message):
        bf.report(**request_ | {"out": tmp_path / request_["out"]})
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_earlier_page_whole(published, tmp_path, monkeypatch, words_only):
    out = tmp_path / "a.html"
    out.write_text("earlier")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(bf.InputError, match="No space left"):
        bf.report(published, out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
