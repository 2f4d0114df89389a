"""Columns of marks and of counts."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd

ROWS = "time,node,size,cases\n3,b,2.5,2\n1,a,-4,1\n2,a,1e3,0\n4,b,7,3\n"


@pytest.fixture
def table(tmp_path):
    def write(text=ROWS):
        (tmp_path / "t.csv").write_text(text)
        return tmp_path / "t.csv"

    return write


def test_marks_follow_their_rows(table, tmp_path):
    events = hd.read_events(table(), mark="size")
    assert events.mark.tolist() == [-4, 1000, 2.5, 7]
    pq.write_table(events.to_table(), tmp_path / "t.parquet")
    assert hd.read_events(tmp_path / "t.parquet", mark="mark").mark.tolist() == [-4, 1000, 2.5, 7]
    assert events.split(0.5)[0].mark.tolist() == [-4, 1000]


def test_a_decimal_comma_is_read(table):
    events = hd.read_events(table("time;mag\n1;2,5\n2;3,25\n"), mark="mag")
    assert events.mark.tolist() == [2.5, 3.25]


def test_empty_and_small_marks_are_counted(table):
    events = hd.read_events(table(ROWS + "5,a,,1\n"), mark="size", min_mark=2.5)
    assert events.time.tolist() == [2, 3, 4]
    assert events.dropped == {"with an empty mark": 1, "with a mark below min_mark": 1}


@pytest.mark.parametrize(
    ("row", "role"),
    [("5,a,inf,1", "mark"), ("5,a,big,1", "mark"), ("5,a,1,-1", "count"), ("5,a,1,1.5", "count")],
)
def test_a_wrong_value_is_named_or_dropped(table, row, role):
    file, named = table(ROWS + row), {role: "size" if role == "mark" else "cases"}
    with pytest.raises(hd.InputError, match=f"line 6.*the {role}"):
        hd.read_events(file, **named)
    assert 5 not in hd.read_events(file, **named, bad_rows="drop").time


def test_a_count_stands_for_that_many_rows(table):
    events = hd.read_events(table(), count="cases", mark="size")
    assert events.time.tolist() == [1, 3, 3, 4, 4, 4]
    assert events.mark.tolist() == [-4, 2.5, 2.5, 7, 7, 7]
    with pytest.raises(hd.InputError, match="count"):
        hd.read_events(pa.table({"time": [1, 2], "n": [1, 10**15]}), count="n")


def test_prepared_events_keep_marks_counts_and_history(table, cli):
    keys = {"mark": "size", "count": "cases", "start": 2, "condition_on": "earlier"}
    cli("prepare", table(), *(f"data.{key}={value}" for key, value in keys.items()), "out=ready")
    prepared, direct = hd.read_events("ready"), hd.read_events(table(), **keys)
    assert prepared.to_table() == direct.to_table()
    np.testing.assert_array_equal(prepared.scored, [False] + [True] * 5)
