"""What a file without rows gives away, judged from its bytes and the training table alone."""

import io
import pickle
import re
import warnings
import zipfile

import numpy as np
import polars as pl
import pytest

import survneighbors as sn

FEWEST = 15
METHODS = {
    "Auto": sn.Auto(),
    "Cox": sn.Cox(strata="ward", splines="dose"),
    "BoostedCox": sn.BoostedCox(rounds=20, min_leaf=2),
    "Forest": sn.Forest(20, min_leaf=1),
}
SECRET = "secret"
NUMBERS = ["dose", "level", "start", "time", "w"]


def patients(visits):
    """Ids and rare labels have the word `SECRET`. With `visits`, each has two rows."""
    generator, count = np.random.default_rng(0), 501
    dose, start = generator.normal(50, 10, count), generator.uniform(0.01, 0.2, count)
    time = start + generator.exponential(np.exp(-1.0 * (dose > 55) - (dose - 50) / 20))
    row, ids = pl.int_range(count), [f"{SECRET}-{at}" for at in range(count)]
    table = pl.DataFrame(
        {
            "id": pl.Series(ids, dtype=pl.Enum(ids)),
            "dose": np.where(np.arange(count) == 7, 98765.4321, dose),
            "level": pl.Series(generator.lognormal(size=count)).scatter(range(100, 160), None),
            "start": start,
            "time": time,
            "event": generator.choice(3, count, p=[0.2, 0.6, 0.2]),
            "w": generator.uniform(1, 2, count),
        }
    ).with_columns(
        job=pl.when(row < 40)
        .then(pl.format(SECRET + " job {}", row // 10))
        .otherwise(pl.format("job {}", row % 3))
        .cast(pl.Categorical),
        ward=pl.when(row >= count - 8)
        .then(pl.lit(f"{SECRET} ward"))
        .otherwise(pl.format("ward {}", row % 2)),
    )
    if not visits:
        return table
    middle = (pl.col("start") + 2 * pl.col("time")) / 3
    earlier = table.with_columns(time=middle, event=0 * pl.col("event"), dose=pl.col("dose") + 1e-3)
    return pl.concat([earlier, table.with_columns(start=middle)])


@pytest.fixture(
    scope="module", params=[(name, visits) for name in METHODS for visits in (0, 1)], ids=str
)
def fitted(request, tmp_path_factory):
    (name, visits), folder = request.param, tmp_path_factory.mktemp("models")
    rows = patients(visits)
    outcome = {"causes": [1, 2]} if visits else {"event_value": [1, 2], "weights": "w"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sn.SurvivalWarning)
        whole = sn.fit(
            rows, METHODS[name], time="time", event="event", entry="start", id="id",
            features=["dose", "level", "job"], missing="learn", tail="weibull", **outcome,
        )  # fmt: skip
        model = whole.without_rows(FEWEST)
    whole.save(folder / "whole")
    model.save(folder / "without")
    return rows, whole, model, folder


def members(path):
    with zipfile.ZipFile(path) as archive:
        found = {name: archive.read(name) for name in archive.namelist()}
    for name in [each for each in found if each.endswith(".parquet")]:
        found[f"{name}.csv"] = pl.read_parquet(found[name]).write_csv().encode()
    return found


def arrays(path):
    found = members(path)
    return {name[:-4]: np.load(io.BytesIO(found[name])) for name in found if name.endswith(".npy")}


def found_in(content, rows):
    """The secret words, and the values that stand at any byte, or in print to nine digits."""
    own = np.unique(rows[NUMBERS].to_numpy())[:-1]
    written = [float(each) for each in re.findall(rb"\d+\.\d{4,}", content)]
    packed = [np.frombuffer(content[at:][: (len(content) - at) // 8 * 8]) for at in range(8)]
    numbers = np.concatenate([written, *packed])
    with np.errstate(invalid="ignore"):
        numbers = np.sort(numbers[(numbers > own[0] / 2) & (numbers < 2 * own[-1])])
    near = np.searchsorted(numbers, own * (1 + 1e-9)) > np.searchsorted(numbers, own * (1 - 1e-9))
    return content.count(SECRET.encode()), int(near.sum())


def test_no_id_rare_label_value_or_time_is_in_the_file_or_a_pickle(fitted):
    rows, whole, model, folder = fitted
    model.predict(rows.filter(pl.col("id") == f"{SECRET}-200"), [1], 0.5)
    for name, each in (("without", model), ("whole", whole)):
        for content in (b"".join(members(folder / name).values()), pickle.dumps(each)):
            words, values = found_in(content, rows)
            assert (words, values) == (0, 0) if name == "without" else min(words, values) > 500


def subjects(rows, chosen):
    return rows.filter(chosen)["id"].n_unique()


def test_every_interval_of_time_holds_enough_events(fitted):
    rows, *_, folder = fitted
    starts, ends, *_ = arrays(folder / "without")["outline.life_table"]
    for start, end in zip(starts, ends, strict=True):
        within = pl.col("time").is_between(start, end) & (pl.col("event") > 0)
        assert subjects(rows, within) >= FEWEST


def test_every_leaf_holds_enough_subjects_and_so_does_every_gap_between_thresholds(fitted):
    rows, _, model, folder = fitted
    state, cuts = arrays(folder / "without"), [[], []]
    job = pl.col("job").cast(pl.String).str.replace("^job ", "").cast(pl.Float64, strict=False)
    level = pl.col("level").fill_null(state["outline.typical"][1])
    values = rows.select("dose", level, job.fill_null(3), flag=pl.col("level").is_null()).to_numpy()
    for prefix in (name.removesuffix("roots") for name in state if name.endswith("roots")):
        feature, threshold, child, left_levels = (
            state[prefix + name] for name in ("feature", "threshold", "child", "left_levels")
        )
        pending = [(root, np.ones(len(rows), bool)) for root in state[prefix + "roots"][:-1]]
        for node, reached in pending:
            if feature[node] < 0:
                assert subjects(rows, reached) >= FEWEST
                continue
            column = values[:, feature[node]]
            left = column <= threshold[node]
            if np.isnan(threshold[node]):
                left = left_levels[node, 0] >> column.astype(int) & 1 == 1
            elif feature[node] < 2:
                cuts[feature[node]].append(threshold[node])
            pending += [(child[node], reached & left), (child[node] + 1, reached & ~left)]
    assert bool(cuts[0]) != isinstance(model.method, sn.Cox)
    for own, column in zip(cuts, values.T, strict=False):
        gap = np.searchsorted(np.unique(own), column)
        assert min(subjects(rows, gap == each) for each in range(len(set(own)) + 1)) >= FEWEST
