"""Names that come from the user are drawn as they were typed."""

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import evtmix

X = np.random.default_rng(0).lognormal(size=800)
RESULT = evtmix.fit(evtmix.gpd, X, fu=2)
NAMES = ["cap $5m, 10% xs $2m", "$1m to $2m", r"a\$b", "_old", "_nolegend_", "", "Data", 1, "1"]


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def is_literal(text):
    """Whether it takes the room that its characters do when nothing is read into them."""
    plain = text.figure.text(0, 0, text.get_text(), font=text.get_font(), parse_math=False)
    return text.get_window_extent().width == pytest.approx(plain.get_window_extent().width)


@pytest.mark.parametrize("parse_math", [True, False])
def test_the_names_of_compared_fits(parse_math):
    with matplotlib.rc_context({"text.parse_math": parse_math}):
        ax = evtmix.compare(dict.fromkeys(NAMES, RESULT)).plot()
        texts = ax.get_legend().get_texts()
        assert [text.get_text() for text in texts] == ["Data", *map(str, NAMES)]
        assert all(map(is_literal, texts))
        moved = ax.legend(loc="lower left", fontsize="small").get_texts()
        widths = [[text.get_window_extent().width for text in each] for each in (moved, texts)]
        assert widths[0] == pytest.approx(widths[1], abs=1)


def test_names_outlast_a_second_plot_and_the_users_own_formulas_stay_formulas():
    ax = pyplot.subplots()[1]
    ax.plot([1, 2], label=r"$\xi$")
    evtmix.compare({"_a $ b $": RESULT}).plot(ax)
    RESULT.check().plot(ax)
    texts = {text.get_text(): text for text in ax.get_legend().get_texts()}
    assert is_literal(texts["_a $ b $"]) and not is_literal(texts[r"$\xi$"])
    assert not is_literal(ax.set_title(r"$\sigma$"))


def test_a_familys_name_in_a_title_and_a_legend():
    name = "_cap $5m, 10% xs $2m"
    family = evtmix.splice(type(stats.norm)(name=name))
    result = evtmix.fit(family, np.log(X), fu=1)
    for text in (
        result.check().plot().title,
        evtmix.compare([result]).plot().get_legend().get_texts()[-1],
    ):
        assert name in text.get_text() and is_literal(text)
