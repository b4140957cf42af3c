import base64
import re
import warnings
from datetime import date
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import competing_table, fit, random_table, refused, warned

HOSTILE = '<script>alert("$x^$")</script>&\x01'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if source := dict(attributes).get("src"):
            drawing = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))
            self.pictures.append("".join(ElementTree.fromstring(drawing).itertext()))

    def handle_data(self, data):
        self.text += f"{data}\n"


def test_a_report_has_every_part_and_no_subject(gbsg2, tmp_path):
    def dressed(rows, first):
        who = pl.format("patient-{}", pl.int_range(pl.len()) + first)
        grade = pl.when(pl.int_range(pl.len()) == 0).then(who).otherwise("tgrade")
        therapy = pl.col("horTh").replace("yes", HOSTILE).alias(HOSTILE)
        return rows.select("time", "event", "pnodes", therapy, who=who, grade=grade)

    model = fit(dressed(gbsg2[0], 0), sn.KNN(100), id="who", missing="impute")
    test, path = dressed(gbsg2[1], 1000), tmp_path / "report.html"
    with warned("patient-1000"):
        model.report(test, path, 1000)
    page = Page(path)
    parts = "Cohort Method Kaplan Validation Calibration Decision Importance Effects Warnings"
    assert re.search(".*".join(parts.split()), page.text, re.DOTALL)
    with warned("patient-1000"):
        assert f"{model.validate(test, 1000)['estimate'][2]:.3f}" in page.text
    assert HOSTILE in page.text
    assert not page.tags & {"script", "link", "a"}
    assert len(page.pictures) == 7
    assert any(HOSTILE[:-1] in picture for picture in page.pictures)
    assert "patient-" not in page.text + "".join(page.pictures)


def test_each_cause_has_its_part_and_a_failure_keeps_the_old_file(tmp_path):
    path, rows = tmp_path / "report.html", competing_table(1, 300)
    model = fit(competing_table(0, 300), sn.Cox(), causes=["death", "relapse"], features=["x"])
    model.report(rows, path)
    with refused("'x'"):
        model.report(rows.drop("x"), path)
    assert re.findall("Decision curve, cause (.*)", Page(path).text) == ["death", "relapse"]


def test_one_table_gives_a_report_with_its_groups_and_coefficients(tmp_path):
    rows = sn.datasets.gbsg2().select("time", "horTh", "age", "tgrade", event="cens")
    grade = pl.when(pl.int_range(pl.len()) < 3).then(pl.lit("unique")).otherwise("tgrade")
    model = fit(rows.with_columns(tgrade=grade), sn.Cox(penalty=1))
    model.report(
        path=(path := tmp_path / "r.html"), t=1000, by="tgrade", title="A & B", unit="days"
    )
    page = Page(path)
    for text in ("A & B", date.today().isoformat(), "internal validation", "at 1000 days"):
        assert text in page.text
    ratio = model.coefficients().filter(term="horTh=yes")["hazard_ratio"].item()
    assert re.search(rf"horTh=yes\n.*\n.*\n{ratio:.2f} ", page.text)
    with warned("where tgrade is 'unique'"):
        area = model.validate(t=1000, by="tgrade").filter(tgrade="III", measure="auc")["estimate"]
    assert re.search(rf"III\n\d+\n\d+\n{area.item():.3f} ", page.text)
    assert sum("Time (days)" in each and "At risk" in each for each in page.pictures) == 2
    assert "1 group of under 5" in page.text
    assert "unique" not in page.text + "".join(page.pictures)
    with refused("path="):
        model.report(path)


@pytest.mark.parametrize("missing", ["impute", "learn"])
def test_the_cohort_has_the_values_as_given(missing, tmp_path):
    rows = sn.datasets.colon().filter(etype=2).select("time", "nodes", "differ", event="status")
    rows = rows.with_columns(pl.format("grade {}", "differ").alias("differ"))
    model = fit(rows[:600], sn.Cox(), missing=missing)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sn.SurvivalWarning)
        model.report(rows[600:], path := tmp_path / "r.html")
    for label, counted in {
        "differ = grade 2": pl.col("differ") == "grade 2",
        "differ: missing": pl.col("differ").is_null(),
        "nodes: missing": pl.col("nodes").is_null(),
    }.items():
        ours, theirs = (len(part.filter(counted)) for part in (rows[:600], rows[600:]))
        assert re.search(rf"{label}\n{ours} .*\n{theirs} ", Page(path).text)


def test_the_cohort_counts_the_subjects_of_a_frequency_table(tmp_path):
    rows = random_table(0, 2000).select("time", "event", "count", "kind")
    pages = []
    for table, options in ((rows, {}), (rows.group_by(pl.all()).len("n"), {"weights": "n"})):
        fit(table, sn.Forest(5), **options).report(path=(path := tmp_path / "r.html"))
        pages.append(re.search("Subjects.*Method", Page(path).text, re.DOTALL)[0])
    assert pages[0] == pages[1]


def test_no_small_cluster_and_no_rare_stratum_is_named(tmp_path):
    rows = random_table(0, 240).with_columns(who=pl.format("patient {}", pl.col("id") // 6))
    rare = (pl.col("time") == 1) & (pl.col("time").cum_count().over("time") <= 2)
    rows = rows.with_columns(ward=pl.when(rare).then(pl.lit("patient ward")).otherwise("kind"))
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        model = fit(rows, sn.Cox(strata="ward"), features=["x"], cluster="who")
        model.report(path=(path := tmp_path / "r.html"), by="who")
    assert any("patient ward" in str(each.message) for each in given)
    assert "40 groups of under 30" in Page(path).text
    assert "patient" not in Page(path).text


def test_the_numbers_at_risk_are_exact_though_a_long_curve_is_thinned(tmp_path):
    generator = np.random.default_rng(0)
    rows = pl.DataFrame({"time": generator.uniform(0, 99, 5000), "x": generator.normal(size=5000)})
    rows = rows.with_columns(event=pl.int_range(pl.len()) % 3)
    for outcome in ({"event_value": 1}, {"causes": [1, 2]}):
        fit(rows.sample(100, seed=0), sn.Cox(), **outcome).report(rows, path := tmp_path / "r.html")
        words = Page(path).pictures[0].split()
        assert {f"{(rows['time'] >= tick).sum():,}" for tick in (20, 40, 60, 80)} <= set(words)


def test_a_category_has_its_effect_drawn_however_late_its_column(tmp_path):
    generator = np.random.default_rng(0)
    rows = pl.DataFrame(generator.normal(size=(300, 41))).with_columns(
        ward=pl.Series(["north", "south"] * 149 + ["attic"] * 2),
        time=generator.exponential([1, 3] * 150),
        event=True,
    )
    fit(rows, sn.Cox(penalty=100)).report(path=(path := tmp_path / "r.html"))
    drawn = "".join(Page(path).pictures)
    assert ("north" in drawn, "attic" in drawn) == (True, False)


@pytest.mark.parametrize("robust", [False, True])
def test_weighted_numbers_say_what_they_count(tmp_path, gbsg2, robust):
    model = fit(gbsg2[0].with_columns(w=2), sn.Cox(), weights="w", robust=robust)
    model.report(gbsg2[1].with_columns(w=2), path=(path := tmp_path / "r.html"))
    assert ("sums of weights" in "".join(Page(path).pictures)) == robust
    assert ("480 rows, 201 events" if robust else "that count 960 subjects, 402 events") in repr(
        model
    )
