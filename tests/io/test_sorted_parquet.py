import pickle

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from hawkes_dist.events.events import shard_of
from hawkes_dist.io.files import Location
from hawkes_dist.io.sorted_parquet import manifest
from hawkes_dist.io.sorted_parquet.external_sort import prepare
from hawkes_dist.io.sorted_parquet.order_check import UncheckedParquet
from hawkes_dist.options.read_options import ReadOptions
from tests.support.definition import awkward


def confirmed(path, **options):
    return UncheckedParquet.find([path], ReadOptions(**options)).confirmed(
        3, lambda task, items: [task(item) for item in items]
    )


def assert_same_shards(stored, events, parts):
    for plan, expected in zip(stored.plans(parts), shard_of(events).split(parts), strict=True):
        shard = plan.load(None)
        for name in ("time", "node", "offsets", "ends", "until"):
            np.testing.assert_array_equal(getattr(shard, name), getattr(expected, name))


@pytest.mark.parametrize("seed", range(25))
def test_workers_read_the_shards_that_a_whole_read_gives(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("hawkes_dist.io.sorted_parquet.shard_plans.IN_MEMORY", 10)
    table = awkward(seed)[0].to_table()
    for number, first in enumerate(range(0, len(table), 40)):
        pq.write_table(table[first : first + 40], tmp_path / f"{number}.parquet", row_group_size=7)
    assert_same_shards(
        confirmed(tmp_path, sequence="sequence"),
        hd.read_events(tmp_path, sequence="sequence"),
        seed % 6 + 1,
    )


def test_a_row_group_with_no_event_is_passed_over(tmp_path):
    time = pa.array([1.0, 2.0, None, None, 3.0, 4.0, 5.0])
    pq.write_table(pa.table({"time": time, "node": [0] * 7}), tmp_path / "e.parquet", 2)
    for parts in (1, 2):
        assert_same_shards(confirmed(tmp_path), hd.read_events(tmp_path), parts)


def test_dates_labels_and_empty_rows(tmp_path):
    time = pa.array([5, None, 3600, 3600, 9000, 9001], pa.timestamp("s", "UTC"))
    pq.write_table(
        pa.table({"time": time, "node": [2.0, 2.0, 1.0, 2.0, np.nan, 1.0]}),
        tmp_path / "e.parquet",
        row_group_size=2,
    )
    stored, events = confirmed(tmp_path), hd.read_events(tmp_path)
    assert (stored.nodes, stored.dropped_rows, stored._clock) == ([1, 2], 2, events._clock)
    assert_same_shards(stored, events, 2)


@pytest.mark.parametrize(
    ("time", "sequence"),
    [([1, 0, 2, 3], [0] * 4), ([1, 2, 0, 3], [0] * 4), ([1, 2, 3, 4], [0, 1, 0, 0])],
)
def test_rows_out_of_order_are_not_trusted(time, sequence, tmp_path):
    pq.write_table(
        pa.table({"time": time, "s": sequence}), tmp_path / "e.parquet", row_group_size=2
    )
    assert confirmed(tmp_path, sequence="s") is None


@pytest.mark.parametrize(
    "options",
    [{}, {"sequence": "s", "max_nodes": 3, "start": "2018-01-05", "where": {"kind": "a"}}],
)
def test_prepared_events_are_those_of_a_whole_read(options, tmp_path, monkeypatch):
    monkeypatch.setattr("hawkes_dist.io.sorted_parquet.external_sort.ROW_GROUP", 64)
    monkeypatch.setattr("hawkes_dist.io.sorted_parquet.external_sort.GROUPS_A_FILE", 2)
    rows = np.random.default_rng(0).integers(1, [29, 6, 4, 3], (900, 4))
    (tmp_path / "e.csv").write_text(
        "time,node,s,kind\n" + "".join(f"{d}/01/2018,n{n},{s},{'?ab'[k]}\n" for d, n, s, k in rows)
    )
    folder = Location.of(tmp_path / "out")
    prepare(tmp_path / "e.csv", ReadOptions(**options), folder, "200MB", None, False)
    events, back = hd.read_events(tmp_path / "e.csv", **options), hd.read_events(tmp_path / "out")
    assert back.to_table() == events.to_table() and back.dropped == events.dropped
    np.testing.assert_array_equal([back.starts, back.ends], [events.starts, events.ends])
    assert_same_shards(manifest.open_folder(folder, ReadOptions()), events, 4)


def test_a_bad_row_leaves_nothing_prepared(cli, tmp_path):
    (tmp_path / "e.csv").write_text("time\n1\n2\nx\n3\n")
    assert "line 4" in cli("prepare", "e.csv", "out=sorted", code=2)
    assert [path.name for path in tmp_path.iterdir()] == ["e.csv"]


def test_a_plan_holds_only_its_own_sequences(cli):
    size = 20_000
    table = {"time": np.tile([1.0, 2.0], size), "sequence": np.repeat(np.arange(size), 2)}
    pq.write_table(pa.table(table), "e.parquet")
    cli("prepare", "e.parquet", "data.sequence=sequence", "out=sorted")
    events = manifest.open_folder(Location.of("sorted"), ReadOptions())
    plans = events.plans(7)
    assert max(len(pickle.dumps(plan)) for plan in plans) < 30 * size / 7
    shards = [plan.load(None) for plan in plans]
    found = np.concatenate([shard.sequence_of_each() for shard in shards])
    np.testing.assert_array_equal(found, table["sequence"])
