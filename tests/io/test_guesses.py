"""What a guess leaves out is taken or named, and rows of other widths are read if that is safe."""

import random

import numpy as np
import pandas as pd
import pytest

import hawkes_dist as hd

DAYS = ["2022-08-01", "2022-08-01", "2022-08-03"]
CLOCKS, HOURS = ["06:00:00", "07:30:00", "06:15:00"], [0, 1.5, 48.25]


def says(events, words):
    return any(words in note for note in events.notes)


@pytest.fixture(params=["csv", "parquet", "frame"])
def stored(request, tmp_path):
    def read(columns, **options):
        frame, file = pd.DataFrame(columns), tmp_path / "events"
        frame.to_csv(file, index=False) if request.param == "csv" else frame.to_parquet(file)
        return hd.read_events(frame if request.param == "frame" else file, **options)

    return read


@pytest.mark.parametrize(
    "columns",
    [
        {"date": DAYS, "size": [3, 1, 2], "local_time": CLOCKS},
        {"Hora": CLOCKS, "date": pd.to_datetime(DAYS)},
        {"time": CLOCKS, "day_of_event": DAYS},
        {"year": [2022] * 3, "month": [8] * 3, "day": [1, 1, 3], "origin time": CLOCKS},
        {"Yr": [2022] * 3, "Mo": [8] * 3, "Dy": [1, 1, 3], "Hr": [6, 7, 6], "Mn": [0, 30, 15]},
    ],
)
def test_a_clock_beside_a_date_is_taken(stored, columns):
    assert stored(columns).time.tolist() == HOURS


def test_a_row_of_units_or_an_empty_one_does_not_lose_the_clock(read):
    rows = [f"{day},{clock}\n" for day, clock in zip(DAYS * 3, CLOCKS * 3, strict=True)]
    events = read("".join(["date,clock\n", "y-m-d,h:m:s\n", *rows, ",\n"]), bad_rows="drop")
    assert sorted(set(events.time)) == HOURS


@pytest.mark.parametrize(
    "beside",
    [
        {"duration": CLOCKS},
        {"lap_time": CLOCKS},
        {"start_time": CLOCKS, "end_time": CLOCKS},
        {"hour": [6, 7, 6]},
        {"TIME OCC": [600, 730, 615]},
        {"time_utc": ["06:00", None, "06:15"]},
    ],
)
def test_one_that_is_in_doubt_is_named(stored, beside):
    events = stored({"date": DAYS} | beside)
    assert events.time.tolist() == [0, 0, 48] and says(events, f"leaves out {next(iter(beside))!r}")


@pytest.mark.parametrize("step", ["D", "MS", "15min"])
@pytest.mark.parametrize("places", [1, 3])
def test_a_table_of_counts_is_named(stored, step, places):
    times = pd.date_range("2020-01-01", periods=12, freq=step).repeat(places)
    columns = {"id": range(len(times)), "date": times, "admitted": np.arange(len(times)) * 7 % 5}
    assert says(stored(columns), "If 'admitted' says how many")
    assert not says(stored(columns, count="admitted"), "count=")


def test_events_on_a_coarse_clock_are_no_table_of_counts(stored):
    random = np.random.default_rng(0)
    times = pd.date_range("2020-01-01", periods=60).repeat(random.poisson(3, 60))
    columns = {"date": times, "ward": random.integers(50, size=len(times))}
    assert not says(stored(columns), "count=")
    assert says(stored(columns | {"Cases": columns["ward"]}), "If 'Cases' says")


def test_a_column_named_mark_is_a_node_only_if_it_holds_labels(stored):
    sizes = stored({"time": [1, 2, 4], "mark": [2.5, 3.1, 4.0]})
    labels = stored({"time": [1, 2, 4], "mark": [0, 1, 0]})
    assert (len(sizes.nodes), labels.nodes) == (1, [0, 1])
    assert says(sizes, "mark=") and says(labels, "mark=")


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["u1.txt", "u2.5.csv.gz"], ["u1", "u2.5"]),
        (["a/spikes.txt", "b/spikes.txt"], ["a/spikes", "b/spikes"]),
        (["07.txt", "12.txt"], [7, 12]),
    ],
)
def test_a_files_name_is_its_node_or_its_sequence(tmp_path, cli, names, labels):
    for name, times in zip(names, ["1\n4\n", "2\n3\n"], strict=True):
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "in" / name).write_text(times)
    assert says(hd.read_events("in"), "node=file")
    by_node, by_sequence = hd.read_events("in", node="file"), hd.read_events("in", sequence="file")
    assert (by_node.nodes, by_node.node.tolist()) == (labels, [0, 1, 1, 0])
    assert (by_sequence.sequences, by_sequence.time.tolist()) == (labels, [1, 4, 2, 3])
    assert "node 'file'" in cli("inspect", "in", "data.node=file")


def test_files_that_follow_each_other_need_no_note_and_a_column_named_file_wins(tmp_path):
    (tmp_path / "may.csv").write_text("time,file\n1,x\n2,y\n")
    (tmp_path / "june.csv").write_text("time,file\n3,x\n4,x\n")
    assert not says(hd.read_events(tmp_path), "pooled")
    assert hd.read_events(tmp_path, node="file").nodes == ["x", "y"]


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.slow
def test_short_rows_and_free_text_lose_no_event(read, separator, monkeypatch):
    monkeypatch.setattr("hawkes_dist.io.formats.delimited.BATCH_ROWS", 16)
    words = ["disk", "7", "is", "full", "it's", '5"']
    for seed in range(25):
        chance = random.Random(seed)
        rows = [[str(n), chance.choice("ab"), "fine"] for n in range(chance.choice([12, 400]))]
        for row in chance.sample(rows, chance.choice([1, len(rows) // 2])):
            row[2:] = chance.choices(words, k=chance.randrange(6))
        content = "".join(separator.join(row) + "\n" for row in [["time", "node", "text"], *rows])
        events = read(content, time="time", node="node", separator=separator)
        assert events.to_table()["node"].to_pylist() == [row[1] for row in rows], seed
        assert events.ledger == {"event": len(rows), "header": 1}, seed


@pytest.mark.parametrize("whole", [1, 4])
def test_short_rows_do_not_hide_the_separator(read, whole):
    rows = [f"2024-01-05 10:0{n},a{',7' * (n >= 8 - whole)}\n" for n in range(8)]
    assert len(read("".join(["when,kind,size\n", *rows]), time="when", node="kind")) == 8


@pytest.mark.slow
def test_a_ragged_row_far_down_a_file(read):
    rows = [f"{n},a,{'x' * 30}\n" for n in range(500_000)]
    rows[-5], rows[9] = "499995,b\n", "# paused\n"
    events = read("".join(["time,node,text\n", *rows]))
    assert events.ledger == {"event": 499_999, "header": 1, "comment": 1}
    assert np.flatnonzero(events.node).tolist() == [499_994] and says(events, "line 499997")


def test_a_stray_line_does_not_make_titles_of_the_lines_above_it(read):
    lines = ["INFO started", "INFO served in 12", "WARN served in 9", "INFO was cleared by me now"]
    rows = [f"2024-01-05 10:0{n}:00 {line}\n" for n, line in enumerate(lines)]
    rows.insert(1, "Loading config from the file\n")
    events = read("".join(rows), time=[0, 1], node=2, separator=" ", bad_rows="drop")
    assert events.ledger == {"event": 4, "unreadable": 1}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time,city,kind,note\n1,Rome,a,x\n2,Washington, DC,b,y\n3,Oslo,a,z\n", {"node": "kind"}),
        ("time mag depth nst\n1.5 2.1 10.0 5\n2.5     33.0 7\n3.5 2.2 9.0 4\n", {"mark": "mag"}),
    ],
)
def test_a_row_whose_cells_could_have_moved_unseen_is_refused(read, content, options):
    with pytest.raises(hd.InputError, match="line 3"):
        read(content, **options)


def test_a_name_that_could_be_a_part_of_the_time_must_follow_the_others(read):
    content = "year,month,day,hour,min,mm,se\n2022,8,1,6,0,0.4,7\n2022,8,1,7,30,0.2,9\n"
    assert read(content).time.tolist() == [0, 1.5]


def test_a_log_with_a_quote_that_never_closes(read):
    lines = ["INFO up", 'WARN said "no more', "INFO down now", "INFO all is well"]
    content = "".join(f"2024-01-05 10:0{n}:00,250 {line}\n" for n, line in enumerate(lines))
    events = read(content, time=[0, 1], node=2, separator=" ", unit="minute")
    assert (events.time.tolist(), events.node.tolist()) == ([0, 1, 2, 3], [0, 1, 0, 0])


@pytest.mark.parametrize(
    "row",
    ["4 2.5\n", "4 New York 2.5 x\n", "4 Ro"],
    ids=["a cell lost", "a label split", "cut off"],
)
def test_a_row_whose_cells_have_moved_is_still_refused(read, row):
    with pytest.raises(hd.InputError, match="line 5"):
        read(f"time node size\n1 Rome 2.5\n2 Oslo 3.5\n3 Rome 1.5\n{row}")


@pytest.mark.parametrize(
    ("content", "count"),
    [
        ("time,node\n1,a\n#2,b\n# 3,a\n4,b\n", 2),
        ("# 1 7\n2 8\n# 3 7\n4 8\n5 8\n", 2),
        ("1,a\n2,b\ntime,node\n3,a\n4,b\n", 2),
        ("# Nodes: 3\nExported,2024-01-31\n\ntime,node\n1,a\n# lunch, at 12\n2,b\n", 0),
    ],
)
def test_titles_and_comments_that_look_like_events_are_counted(read, content, count):
    events = read(content, time="time" if "time" in content else 0)
    found = [note for note in events.notes if "look like events" in note]
    assert len(found) == bool(count) and all(f"({count})" in note for note in found)


@pytest.mark.parametrize(
    ("encoding", "time", "node", "label"),
    [
        ("big5", "日期", "地點", "臺北"),
        ("shift_jis", "時刻", "場所", "東京"),
        ("cp1251", "Дата", "Район", "Юг"),
    ],
)
def test_the_columns_that_are_named_show_the_code_page(read, encoding, time, node, label):
    content = f"{time},{node}\n1,{label}\n2,{label}\n".encode(encoding)
    assert read(content, time=time, node=node).nodes == [label]
    with pytest.raises(hd.InputError, match="encoding="):
        read(content)


@pytest.mark.parametrize(
    ("content", "tool"),
    [
        ('<?xml version="1.0"?>\n<log xes.version="2.0"><trace/></log>', "pm4py.read_xes"),
        ('<?xml version="1.0"?>\n<q:quakeml xmlns:q="x"></q:quakeml>', "obspy"),
        ("PDE 2001/02/03 04:05:06.7 1.0\nB020301A B: 1\nCENTROID: 0.5 0.1\n", "NDK.*obspy"),
        ("2001 2 3 4\nSTA1 P 5\nSTA2 S 6\n" * 9, "obspy"),
    ],
)
def test_a_format_that_needs_converting_names_the_tool(read, content, tool):
    with pytest.raises(hd.InputError, match=tool):
        read(content, time=[0, 1, 2])
