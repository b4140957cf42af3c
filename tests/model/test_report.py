import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import polars as pl

import survneighbors as sn
from tests.support import competing_table, fit, refused, warned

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
    parts = "Cohort Method Validation Calibration Decision Importance Effects Warnings Versions"
    assert re.search(".*".join(parts.split()), page.text, re.DOTALL)
    with warned("patient-1000"):
        assert f"{model.validate(test, 1000)['estimate'][2]:.3f}" in page.text
    assert HOSTILE in page.text
    assert not page.tags & {"script", "link", "a"}
    assert len(page.pictures) == 6
    assert any(HOSTILE[:-1] in picture for picture in page.pictures)
    assert "patient-" not in page.text + "".join(page.pictures)


def test_each_cause_has_its_part_and_a_failure_keeps_the_old_file(tmp_path):
    path, rows = tmp_path / "report.html", competing_table(1, 300)
    model = fit(competing_table(0, 300), sn.Cox(), causes=["death", "relapse"], features=["x"])
    model.report(rows, path)
    with refused("'x'"):
        model.report(rows.drop("x"), path)
    assert re.findall("Decision curve, cause (.*)", Page(path).text) == ["death", "relapse"]
