"""polars splits and casts what is regular. The result must be that of the careful path."""

import random
import warnings

import polars as pl
import pytest
from hypothesis import given, settings

import survneighbors as sn
from survneighbors.reading import cells, layout, values
from tests.support import SEEDS, refused, warned

USUAL = [
    ["1", "20", "-3", "0", "+4", "NA", ""],
    ["1.5", "0.25", "-2e3", "7", ".5", "NaN", "."],
    ["1,5", "0,25", "-2,125", "7", "NA"],
    ["1.234", "12.500"],
    ["1,234", "12,500"],
    ["low", "K\u00f6ln", 'a "b"', "x, y; z", "NA", "None", ""],
    ["2020-01-31", "1999-12-01", ""],
    ["TRUE", "false"],
]
ODD = [
    *(
        " 5",
        "5 ",
        "\t5",
        "007",
        "1 000",
        "1_000",
        "0x1F",
        "1e",
        "5.",
        "1.e2",
        "\u22122",
        "-",
        "--1",
        "1e999",
        "-0",
    ),
    *(
        "inf",
        "-Inf",
        "infinity",
        "-nan",
        "n/a",
        " NA",
        "#DIV/0!",
        "-99",
        "-99.0",
        "lost",
        "1,5",
        "1.5",
        "1.000,5",
    ),
    *(
        "9300000000000000001",
        "\u0665",
        "Ko\u0308ln",
        "\ufeff1",
        "\u00a0",
        "x^y",
        "#1",
        "two\nlines",
        "a\rb",
        "\\",
    ),
]
BROKEN = ['"', '5"', '"a"b', ' "a"', '"a" ', '"a', "\r", "\n", "\n\n", '\\"', '""']


def random_file(generator):
    separator, newline = generator.choice(",;\t| "), generator.choice(["\n", "\r\n"])
    clash = ["1.5", "1.234"] if separator == ";" else ["1,5", "1,234"]
    kinds = [each for each in USUAL if each[0] not in clash or generator.random() < 0.1]
    columns = generator.choices(kinds, k=generator.randint(1, 4))
    rate, quoting = generator.choice([0, 0.005, 0.03]), generator.choice([0, 0, 0.5, 1])

    def cell(usual):
        if generator.random() < rate / 3:
            return generator.choice([*BROKEN, separator])
        text = generator.choice(ODD if generator.random() < rate else usual)
        needs_quotes = any(mark in text for mark in (separator, '"', "\n", "\r"))
        return (
            '"' + text.replace('"', '""') + '"'
            if needs_quotes or generator.random() < quoting
            else text
        )

    lines = [[f"c{at}" for at in range(len(columns))]]
    lines += [
        [cell([""] if blank else each) for each in columns]
        for blank in (generator.random() < rate for _ in range(30))
    ]
    text = newline.join(map(separator.join, lines)) + generator.choice(["", newline, 2 * newline])
    options = generator.choice(
        [
            {},
            {},
            {"null_values": ["-99", "lost"]},
            {"text": ["c0"]},
            {"decimal": generator.choice(".,")},
        ]
    )
    return text, options | generator.choice([{}, {"separator": separator}])


def outcome(path, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = sn.read_table(path, **options)
            result = table.schema, repr(table.rows())
        except sn.InputError as error:
            result = str(error)
    return result, [str(each.message) for each in caught]


@settings(max_examples=120)
@given(seed=SEEDS)
def test_both_paths_give_the_same_table_warnings_and_errors(tmp_path, seed):
    generator = random.Random(seed)
    text, options = random_file(generator)
    (path := tmp_path / "table").write_bytes(text.encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "SAMPLE_LINES", 4)
        patch.setattr(cells, "_STRETCH_CHARACTERS", generator.choice([20, 80, 1000]))
        patch.setattr("survneighbors.reading.plain_numbers.HEAD", 3)
        patch.setattr(values, "HEAD", 3)
        quick = outcome(path, options)
        patch.setattr(cells, "regular_cells", lambda *_: None)
        patch.setattr(values, "plain_numbers", lambda *_: None)
        patch.setattr("survneighbors.reading.expected_numbers.plain_numbers", lambda *_: None)
        assert quick == outcome(path, options)


@pytest.mark.parametrize(
    "style",
    [
        {},
        {"quote_style": "always", "line_terminator": "\r\n"},
        {"separator": ";", "decimal_comma": True, "null_value": "NA"},
    ],
)
def test_a_usual_file_takes_the_quick_path(read, monkeypatch, style):
    table = pl.DataFrame(
        {"x": [1.25, None, -3.5], "n": [1, 20, 0], "town": ["K\u00f6ln", 'a, "b"; c', None]}
    )
    table, split = pl.concat([table] * 1000), []
    careful = cells.TextLines.__next__
    monkeypatch.setattr(cells.TextLines, "__next__", lambda self: split.append(1) or careful(self))
    monkeypatch.setattr(values, "parse_numbers", None)
    assert read(table.write_csv(**style)).equals(table)
    assert len(split) == cells.SAMPLE_LINES


@pytest.mark.parametrize("quotes", ["", '"'])
def test_what_polars_would_pass_over_is_noticed_late_in_a_file(read, quotes):
    def late(usual, odd):
        return read("a;b\n" + f"1;{usual}\n" * 300 + f"2;{quotes}{odd}{quotes}\n")["b"][-1]

    for code in ("007", " 007"):
        with warned("leading zeros"):
            assert late("5", code) == "007"
    with refused("mixes decimal marks: '1.5' .column 'b', line 302"):
        late("2,5", "1.5")
    with refused("also holds 'infinity' .column 'b', line 302"):
        late("2.5", "infinity")
    assert late("2.5", "NaN") is None
    assert late("5", "2.5") == 2.5


def test_a_cell_of_several_lines_may_cross_stretches(read, monkeypatch):
    monkeypatch.setattr(cells, "_STRETCH_CHARACTERS", 10)
    # The note's middle lines would pass for rows.
    notes = (
        ["x"] * 210 + ["seen at home, and\nlater on, again\nat the clinic, well\nhome"] + ["y"] * 9
    )
    table = pl.DataFrame({"note": notes, "kind": "a"})
    assert read(table.write_csv()).equals(table)
