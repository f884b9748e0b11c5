import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesfish as bf
from bayesfish.advising.basis import Goal
from bayesfish.advising.cautions import in_words, merged
from bayesfish.reporting import images, page
from bayesfish.reporting.advised import advised
from bayesfish.reporting.blocks import Bullets
from bayesfish.reporting.contents import Answers, Contents, Fitted, Ranking
from bayesfish.reporting.sections import advice as first
from bayesfish.results.notes import warning
from bayesfish.results.table import Results


def ranked(fits, weights, **more):
    table = Results(pd.DataFrame({"hypothesis": list(fits), "weight": weights}))
    return Contents("A stock", {name: Fitted(fits[name]) for name in fits}, rankings=[Ranking(table)], **more)


def test_every_warning_of_a_hypothesis_with_weight_is_given_and_no_other(schaefer, fox):
    fits = {
        "best": replace(schaefer, cautions=("Shared doubt.",)),
        "second": replace(fox, cautions=("Shared doubt.", "Its own doubt.")),
        "idle": replace(fox, cautions=("An idle doubt.",)),
    }
    failed = pd.DataFrame([{"check": "runs", "verdict": "fail", "advice": "Look.", "of": ""}])
    advice = advised(ranked(fits, [0.63, 0.37, 0], checks={"second": failed}))
    assert {"Shared doubt.", "second: Its own doubt."} < set(advice.warnings)
    assert advice.warnings[-1] == "second: Look."
    assert "idle" not in " ".join(advice.warnings) and "best (63%) and second (37%)" in advice.basis


def test_a_check_does_not_repeat_a_fits_warning_and_leaning_on_priors_is_said_once(schaefer, fox):
    doubt = "The default prior moves the answer."
    rows = [("default_priors", "fail", doubt, ""), ("prior_sensitivity", "warn", "", "r")]
    checks = pd.DataFrame(rows, columns=["check", "verdict", "advice", "of"])
    fits = {"a": replace(schaefer, cautions=(doubt,)), "b": replace(fox, cautions=(doubt,))}
    said = " ".join(
        advised(ranked(fits, [0.5, 0.5], checks={"a": checks, "b": checks.assign(of="K")})).warnings
    )
    assert said.count(doubt) == 1 and said.count("rest on the priors") == 1


def test_a_symbol_stays_on_the_first_page_only_where_it_is_to_be_typed():
    labels = {"K": "carrying capacity (t)", "q": "catchability"}
    said = in_words(warning("Little is known of q[trawl] and K. Give K a prior."), labels)
    assert (
        said == "Little is known of the catchability (trawl) and the carrying capacity (K). Give K a prior."
    )


def test_warnings_that_differ_only_in_their_estimates_are_merged_but_not_those_of_other_years():
    warnings = {"a": ["MSY is 12.5, not 9.", "Odd in 1985."], "b": ["MSY is 14, not 9.", "Odd in 1990."]}
    assert merged(warnings, ["a", "b"]) == [
        "a (and much the same for b): MSY is 12.5, not 9.",
        "a: Odd in 1985.",
        "b: Odd in 1990.",
    ]
    assert len(merged({"a": ["Row 3 is odd.", "Row 7 is odd."]}, ["a"])) == 2


def test_an_unreliable_rival_is_unmistakable_in_plain_words(schaefer, fox):
    stuck = replace(fox, failures=("The chains disagree (R-hat up to 1.2).",))
    advice = advised(ranked({"best": schaefer, "second": stuck}, [0.9, 0.1]))
    assert advice.lines[0] == "The fit of second is unreliable. Do not act on this advice."
    assert advice.warnings[0].startswith("second: The sampler did not converge")
    blocks, _ = first.first_page("A stock", advice)
    assert blocks[0].style == "warning" and not re.search("R-hat|LOO|elpd", str(blocks[:3] + blocks[-3:]))
    assert [block.stamp for block in blocks if hasattr(block, "stamp")] == ["some fits unreliable"]


def test_each_group_is_weighted_by_its_own_ranking(schaefer, fox):
    fits = {name: bf.Fits("lake", {"n": fit, "s": fit}) for name, fit in {"a": schaefer, "b": fox}.items()}
    table = Results({"group": list("nnss"), "hypothesis": list("abba"), "weight": [1, 0, 1, 0]})
    advice = advised(Contents("T", {name: Fitted(fits[name]) for name in fits}, rankings=[Ranking(table)]))
    alone = [advised(Contents("T", {"it": Fitted(fit)})).amount for fit in (schaefer, fox)]
    assert [own.amount for own in advice.groups.values()] == alone and alone[0] != alone[1]
    assert advice.lines[1].startswith("n: The catch in 2021")


def test_a_search_is_set_out_with_the_weights_that_it_was_made_with(schaefer, fox):
    fits, terms = (
        {"a": schaefer, "b": fox},
        {"years": 5, "vary": "catch", "risk": "biomass > Bmsy", "probability": 0.8},
    )
    found = bf.search(fits, weights=[0.2, 0.8], **terms)
    advice = advised(ranked(fits, [0.9, 0.1], searches=[Answers("it", {"average": found}, terms=terms)]))
    assert "b (80%) and a (20%)" in advice.basis and 80 <= advice.options.iloc[0, -1] < 82
    least = min(bf.search(fit, **terms)["value"][0] for fit in fits.values())
    assert 0.99 * least < advice.safe_amount <= least


def test_advice_that_cannot_be_worked_out_says_why(published):
    advice = advised(Contents("T", {"it": Fitted(published)}), Goal(year=1990))
    assert advice.amount is None and "No advice could be worked out: with these data" in advice.warnings[0]


def test_plans_share_an_axis_and_a_runaway_fan_is_drawn_as_status():
    def fans(capacity):
        fit = bf.fit(
            bf.Biomass(process_error=False, priors={"r": 0.4, "K": capacity, "depletion": 0.5}), draws=50
        )
        return (
            bf.forecast(fit, years=20, scenarios={"a": {"rate": 0}, "b": {"rate": 0.39}}).charts()[0].panels
        )

    known, vague = fans("LogNormal(median=1000, sigma=0.1)"), fans("LogNormal(median=1000, sigma=1.5)")
    assert known[0].y_label.startswith("Biomass") and vague[0].y_label == "B / Bmsy"
    for one, other in (known, vague):
        assert one.y_limits == other.y_limits
        assert np.quantile(one.marks[0].draws, 0.975, axis=1).max() <= one.y_limits[1]


def test_the_axis_of_a_search_stays_near_its_answer():
    priors = {"r": 0.4, "K": "LogNormal(median=1000, sigma=1.5)", "depletion": 1}
    fit = bf.fit(bf.Biomass(process_error=False, priors=priors), draws=100)
    found = bf.search(fit, years=5, vary="catch", risk="final(biomass) > Bmsy", probability=0.9)
    shown = found.charts[0].panels[0].marks[0].x
    assert shown.min() < found["value"][0] < shown.max() <= 3 * found["value"][0]
    assert "at which final biomass is above Bmsy with a probability" in found.findings[0]


@pytest.fixture(scope="module")
def cases(schaefer, fox):
    """Titles and advice, from the usual to far more than a sheet can hold."""
    usual = advised(ranked({"schaefer": schaefer, "fox": fox}, [0.6, 0.4]))
    long = (
        "Hypothesis {}: the default prior on depletion moves the answer by much. Give it a prior of your own."
    )
    many = {n: [warning(long.format(i)) for i in range(n)] for n in (2, 5, 8, 11, 14, 20, 30, 45, 200)}
    alarm = "The fit is unreliable. Do not act on this advice."
    lakes = {f"Lake number {n}": replace(usual, chart=None) for n in range(30)}
    table = pd.DataFrame({"lake": list(lakes), "Advice": usual.sentence})
    return [
        ("A stock", usual),
        *(("A stock " * 20, replace(usual, warnings=own, alarm=alarm)) for own in many.values()),
        ("Lakes", replace(usual, groups=lakes, options=table, advised=None, warnings=many[8])),
        ("A pest", advised(Contents("T", {"it": Fitted(schaefer)}), Goal(target="50%"))),
    ]


def test_what_the_sheet_has_no_room_for_follows_it(cases, schaefer):
    order = first.ReportOrder(Contents("T", {"it": Fitted(schaefer)}))
    for title, advice in cases:
        shown, _ = first.first_page(title, advice)
        assert Bullets(advice.warnings) in shown or len(advice.warnings) > 8
        assert Bullets(advice.warnings) in [*shown, *first.background(order, advice, shown)]


@pytest.mark.parametrize("paper", ["A4", "letter"])
def test_the_first_page_prints_on_one_sheet(cases, published, paper, chromium, tmp_path, monkeypatch):
    square = "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 4 3'/%3E"
    monkeypatch.setattr(images.Gallery, "tiles", lambda self, drawn: [(square, 800, 600, "a panel")] * 2)
    monkeypatch.setattr(page.fits, "section", lambda order: [])
    sheets = []
    for title, advice in cases:
        page.write(Contents(title, {"it": Fitted(published)}, advice=advice), tmp_path / "one.html")
        head, _, body = (tmp_path / "one.html").read_text("utf-8").partition("<body>")
        size, sheet = re.search(r"--first-page: [\d.]+pt", head)[0], body.partition("</section>")[0]
        sheets.append(f'<div style="{size}">{sheet}</section></main></div>')
    whole = f"{head}<body><style>@page {{ size: {paper} }}</style>{''.join(sheets)}<p>The rest.</p>"
    (tmp_path / "all.html").write_text(whole, "utf-8")
    chromium(tmp_path / "all.html", f"--print-to-pdf={tmp_path / 'all.pdf'}")
    printed = (tmp_path / "all.pdf").read_bytes()
    assert len(re.findall(rb"/Type /Page\b", printed)) == len(cases) + 1
    assert float(re.search(rb"/MediaBox \[0 0 \S+ (\S+)\]", printed)[1]) == pytest.approx(
        842 if paper == "A4" else 792, abs=1
    )


def test_the_estimates_of_the_leader_are_not_called_an_average():
    fits = {name: bf.fit(bf.Weight(priors={"a": 1e-5, "b": b})) for name, b in (("cube", 3), ("plump", 3.2))}
    advice = advised(ranked(fits, [0.7, 0.3]))
    assert advice.basis == "The hypotheses are not averaged. Their weights are cube (70%) and plump (30%)."
