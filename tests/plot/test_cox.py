import numpy as np
import polars as pl

import survneighbors as sn
from tests.plot.drawn import texts
from tests.support import close, fit, refused


def test_a_forest_plot_prints_ratios_and_references(ax, colon):
    model = fit(colon, sn.Cox(splines="age"), event="status", features=["rx", "age"])
    sn.plot.coefficients(model.coefficients(), ax=ax)
    assert [text.get_text() for text in ax.get_yticklabels()] == [
        "rx=Obs",
        "rx=Lev",
        "rx=Lev+5FU",
        "age",
    ]
    ratio, low, high = model.coefficients().row(1)[-3:]
    assert {"reference", "spline", f"{ratio:.2f} ({low:.2f} to {high:.2f})"} < {*texts(ax)}


def test_a_main_term_says_where_it_holds(ax, colon):
    model = fit(colon, sn.Cox(interactions=("rx", "age")), event="status", features=["rx", "age"])
    labels = sn.plot.coefficients(model.coefficients(), ax=ax).get_yticklabels()
    assert [text.get_text() for text in labels[2:4]] == ["rx=Lev+5FU, at age=0", "age, at rx=Obs"]


def test_schoenfeld_residuals_follow_an_effect_that_fades(ax):
    generator = np.random.default_rng(0)
    x, chance = generator.integers(2, size=4000), generator.exponential(size=4000)
    early = np.exp(x) * 0.4
    time = np.where(chance < early, 0.4 * chance / early, 0.4 + chance - early)
    model = fit(pl.DataFrame({"time": time, "event": True, "x": x}), sn.Cox())
    sn.plot.residuals(model.residuals("schoenfeld"), ax=ax)
    close(ax.lines[0].get_ydata()[0], model.coefficients()["coefficient"][0])
    close(np.interp([0.1, 1.5], *ax.lines[1].get_data()), [1, 0], 0.2)
    with refused("no term 'z'"):
        sn.plot.residuals(model.residuals("schoenfeld"), "z")


def test_the_dashed_line_stays_the_coefficient_in_a_part_of_the_residuals(ax, gbsg2):
    model = fit(gbsg2[0], sn.Cox())
    sn.plot.residuals(model.residuals("schoenfeld").filter(pl.col("time") < 730), "age", ax=ax)
    close(ax.lines[0].get_ydata()[0], model.coefficients().filter(term="age")["coefficient"].item())
