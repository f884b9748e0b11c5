import io
import subprocess
import sys
from typing import get_args

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

from bayesfish.plotting.layout import draw
from bayesfish.plotting.marks import colours
from bayesfish.plotting.text import POINTS, width
from bayesfish.results import charts
from bayesfish.results.charts import (
    Area,
    Band,
    Bars,
    Bubbles,
    Chart,
    Line,
    Panel,
    Points,
    Quadrants,
    Reference,
    Surface,
)

pytestmark = pytest.mark.filterwarnings("error")

YEARS = np.arange(2007, 2011)
NORMAL = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
HOSTILE = "_$\\frac{a}{$ 鯉 \x1b[31m"
NAMES = [f"a hypothesis with a long name, number {number}" for number in range(9)]
EVERY_MARK = [
    Panel(
        "Year",
        "Biomass (t)",
        [Band(YEARS, 1e8 + 1e7 * np.tile(NORMAL, (4, 1)), "fitted"), Reference(y=1e8, label="goal")],
    ),
    Panel("Year", "Harvest (t)", [Bars(YEARS, [5, 6, 0, 1], "spring"), Bars(YEARS, [1, 1, 2, 2], "fall")]),
    Panel(
        "B / Bmsy", "F / Fmsy", [Quadrants({"green": 0.25, "red": 0.75}), Line([2, 0.8], [0.4, 1.2], "path")]
    ),
    Panel("Hypothesis", "Score", [Points(NAMES, np.arange(9), "", np.arange(9) - 1, np.arange(9) + 1)]),
    Panel("Year", "Age", [Bubbles([2007, 2007, 2008], [1, 2, 1], [1.0, -4.0, np.nan])]),
    Panel(
        "From", "To", [Surface(["egg", "adult"], ["egg", "adult"], [[0, 0.25], [0.25, 0.5]], "Elasticity")]
    ),
    Panel(
        "r", "", [Area([0, 1, 2], [0, 1, 0], "posterior")], "A title that is too long for one line of a panel"
    ),
    Panel("Rate", "Total", [Line([0, 1], [1, 10**i], f"removing {i} in 20") for i in range(20)], log_y=True),
]


def drawn(*panels, **keywords):
    figure = draw(Chart("test", "Test", "", panels), **keywords)
    figure.canvas.draw()
    return figure


def ticks(axis):
    low, high = sorted(axis.get_view_interval())
    return [
        each.get_text()
        for each in axis.get_ticklabels()
        if low <= each.get_position()[axis.axis_name == "y"] <= high
    ]


@pytest.fixture(scope="module")
def gallery():
    return drawn(*EVERY_MARK, stamp="simulated data")


def test_the_gallery_has_every_kind_of_mark():
    assert {type(mark) for panel in EVERY_MARK for mark in panel.marks} == set(
        get_args(charts.Mark.__value__)
    )


def test_panels_wrap_and_nothing_leaves_its_cell(gallery):
    assert len({top for _, top, _, _ in gallery.cells}) == 3
    tall = gallery.get_figheight()
    for axes, (left, top, right, bottom) in zip(gallery.axes, gallery.cells, strict=False):
        box = axes.get_tightbbox().transformed(gallery.dpi_scale_trans.inverted())
        assert left <= box.x0 and box.x1 <= right
        assert tall - bottom <= box.y0 and box.y1 <= tall - top


def test_no_legend_covers_data_or_a_title(gallery):
    with_legends = [axes for axes in gallery.axes if axes.get_legend()]
    assert len(with_legends) == 6
    for axes in with_legends:
        legend = axes.get_legend().get_window_extent()
        assert legend.y0 >= axes.bbox.y1
        assert not axes.get_title() or axes.title.get_window_extent().y0 >= legend.y1


def test_a_stamp_is_on_every_panel(gallery):
    assert sum(text.get_text() == "SIMULATED DATA" for text in gallery.findobj(Text)) == len(EVERY_MARK)


def test_years_are_whole_and_large_numbers_are_in_full(gallery):
    assert ticks(gallery.axes[0].xaxis) == ["2007", "2008", "2009", "2010"]
    assert "100,000,000" in ticks(gallery.axes[0].yaxis)
    assert ticks(drawn(Panel("Year", "Index", [Points([2007.4, 2007.8], [1, 2])])).axes[0].xaxis) == [
        "2007",
        "2008",
    ]


def test_long_names_are_listed_down_the_side_in_order(gallery):
    axes = gallery.axes[3]
    assert [name[-1] for name in ticks(axes.yaxis)] == list("012345678")
    assert axes.yaxis_inverted() and axes.get_xlabel() == "Score"


def test_the_area_of_a_bubble_is_its_size(gallery):
    above, below = gallery.axes[4].collections
    assert below.get_sizes() / above.get_sizes() == pytest.approx(4)


def test_kobe_chances_are_named_by_place_as_well_as_colour(gallery):
    labels = [text.get_text() for text in gallery.axes[2].get_legend().get_texts()]
    assert labels[:2] == ["lower right 25%", "upper left 75%"]


def test_a_band_is_the_quantiles_of_the_draws_that_exist():
    draws = np.array([np.r_[centre + NORMAL, np.full(500, np.nan)] for centre in (20, 10)])
    axes = drawn(Panel("Age", "Length", [Band([2, 1], draws)])).axes[0]
    np.testing.assert_allclose(axes.lines[0].get_xydata(), [[1, 10], [2, 20]], atol=1e-9)
    for band, reach in zip(axes.collections, (1.96, 0.6745), strict=True):
        heights = band.get_paths()[0].vertices[:, 1]
        assert (heights.min(), heights.max()) == pytest.approx((10 - reach, 20 + reach), abs=0.01)


def test_a_surface_keeps_its_values_with_their_places():
    mesh = (
        drawn(Panel("x", "y", [Surface([3, 1, 2], [5, 4], [[35, 15, 25], [34, 14, 24]])]))
        .axes[0]
        .collections[0]
    )
    assert mesh.get_array().tolist() == [[14, 24, 34], [15, 25, 35]]


def test_a_long_tail_is_cut_off_and_the_figure_says_so():
    draws = 100 * np.exp(np.arange(50)[:, None] * 0.1 * NORMAL)
    axes = drawn(Panel("Year", "Biomass", [Band(2011 + np.arange(50), draws)])).axes[0]
    assert 150 < axes.get_ylim()[1] < 1000
    assert [text.get_text() for text in axes.texts] == ["intervals run off the scale"]


def test_no_observation_is_cut_off():
    axes = drawn(Panel("Year", "Index", [Band(YEARS, np.ones((4, 9))), Points(YEARS, [1, 1, 1, 900])])).axes[
        0
    ]
    assert axes.get_ylim()[1] > 900 and not axes.texts


@pytest.mark.parametrize("log", [False, True])
def test_degenerate_marks_draw_quietly(log):
    marks = [
        Band([], np.empty((0, 5))),
        Band([1], [[0.0]]),
        Band([1, 2], [[np.nan, np.nan], [np.inf, 1e308]]),
        Points([1], [np.nan]),
        Bars([1], [0]),
        Surface([1], [1], [[np.nan]]),
    ]
    figure = drawn(*(Panel("x", "y", [mark], log_y=log) for mark in marks))
    assert all(np.isfinite(axes.get_ylim()).all() for axes in figure.axes)


def test_names_stay_text_whatever_the_users_settings():
    panel = Panel(HOSTILE, HOSTILE, [Points([HOSTILE, "$a$"], [1, 2], HOSTILE)], HOSTILE)
    with mpl.rc_context({"text.usetex": True}):
        figure = draw(Chart("test", HOSTILE, "", [panel]))
        figure.savefig(io.BytesIO(), format="png", bbox_inches="tight")
    assert figure.axes[0].get_legend().get_texts()[0].get_text() == HOSTILE.replace("\x1b", "?")
    assert not any(text.get_parse_math() for text in figure.findobj(Text) if "$" in text.get_text())


def test_text_is_measured_as_it_is_drawn(gallery):
    words = "Biomass (kg/ha) of WALLEYE, 1,250"
    text = gallery.text(0, 0, words, size=POINTS)
    assert width(words) == pytest.approx(text.get_window_extent().width / gallery.dpi, rel=0.05)
    text.remove()


def test_a_label_keeps_its_colour_from_panel_to_panel():
    a, b = Line([0], [0], "a"), Line([0], [0], "b")
    first, second = colours([Panel("", "", [a, b]), Panel("", "", [b])])
    assert first[0] != first[1] == second[0]


def test_a_figure_shows_in_a_notebook_without_pyplot(gallery):
    assert isinstance(gallery, Figure)
    script = (
        "import sys; from bayesfish.results.charts import *; from bayesfish.plotting.layout import draw\n"
        "figure = draw(Chart('a', 'A', '', [Panel('x', 'y', [Line([0, 1], [0, 1])])]))\n"
        "assert figure._repr_png_().startswith(b'\\x89PNG') and 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_long_number_at_the_end_of_an_axis_stays_in_its_cell():
    figure = drawn(Panel("Biomass", "Yield", [Line([0, 1.93e6], [0, 1])]))
    last = [each for each in figure.axes[0].get_xticklabels() if each.get_text() == "2,000,000"]
    assert last[0].get_window_extent().x1 <= figure.bbox.x1
