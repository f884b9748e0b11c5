import pytest
from matplotlib.figure import Figure

from bayesfish.plotting.axes import Scale


@pytest.mark.parametrize(("high", "in_full"), [(2.4e7, True), (1.2e9, False)])
def test_an_axis_writes_all_its_large_numbers_one_way(high, in_full):
    scale = Scale("Spawners", measures=True)
    scale.place([0, high])
    zero, *labels = scale.set_ticks(Figure().subplots().yaxis, 3)
    assert zero == "0" and {"," in label for label in labels} == {in_full}
