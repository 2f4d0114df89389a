import gzip

import numpy as np
import pandas as pd
import pytest

import hawkes_dist as hd


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("time\n01/02/2014\n03/04/2014\n", {}, "month first or day first.*day_first="),
        ("time;node\n1,234;a\n2,500;b\n", {}, "decimal="),
        ("time\n20140315\n20140316\n", {}, "time_format=%Y%m%d"),
        ("time\n2014-03-15 10:00\n2014-03-15 11:00Z\n", {}, "timezone="),
        ("time\n09:30:00\n09:31:00\n", {}, "time_format="),
        (
            'title\n\ntime,node\n1,"a\nb"\n\nsoon,c\n2,d\n',
            {},
            r"e\.csv, line 7: cannot read 'soon'.*bad_rows=drop",
        ),
        ("time\n2014-02-28\n2014-02-30\n", {}, "line 3: cannot read '2014-02-30'"),
        ("time\n13/01/2014\n14/01/2014\n01/15/2014\n", {}, r"line 4.*day first"),
        ("time\n1\ninf\n2\n", {}, "line 3"),
        ("time,node\n1,a\n2,b,c\n3,a\n4,a\n5,a\n6,a\n", {}, "line 3: '2,b,c' has 3 cells"),
        ('{"time": 1}\n{"time": 2}\n\n{"time": "x"}\n', {}, "line 4: cannot read 'x'"),
        ('time,node,x\n1,a,y\n2,a,"5 inch\n3,b,x\n4,a,y\n', {}, "line 3: a quote is opened"),
        ("time node\n2024-01-01 10:00 a\n2024-01-02 11:00 b\n", {"time": "time"}, "no column"),
        (
            "time,node\n1,a\n2,b\n4,b,x\n5,b,x\n6,b,x\n",
            {"time": 0, "node": 2},
            "line 2: '1,a' has 2 cells",
        ),
        ("2024-01-0x,a\n2024-01-02,b\n2024-01-03,a\n", {"time": 0}, "line 1: cannot read"),
        ("time\n24/01/15\n24/01/16\n24/02/01\n", {}, "day first or year first"),
        ("start,stop\n1,2\n", {}, "'start', 'stop'"),
        ("time,timestamp\n1,2\n", {}, "not clear"),
        ("time,node\n1,a\n", {"node": "nod"}, "Did you mean 'node'"),
        ("time,x,x\n1,a,b\n", {"node": "x"}, "by position"),
        ("time,kind\n1,THEFT\n", {"where": {"kind": "THEF"}}, "Its values are 'THEFT'"),
        ("time,node\n", {}, "no events"),
        ("", {}, "is empty"),
        ('// note\r\n[{"time": 1}]\r\n', {}, "JSON with other text above"),
        ("time\n1\n2\n", {"start": 5}, "2 outside the window"),
        ("time\n2014-03-15\n", {"end": "soon"}, "end must be a date"),
        ("time\n1\n", {"timezone": "Mars"}, "Unknown timezone"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), {}, "not a table"),
        (gzip.compress(b"time\n" + b"1\n" * 99, mtime=0)[:-9], {}, "cut short"),
        (b"PAR1 nonsense", {}, "damaged"),
        (gzip.compress(b"x" * 2**24, mtime=0), {}, "longer than 4 MiB"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_cannot_be_read_is_named(read, content, options, message):
    with pytest.raises(hd.InputError, match=message):
        read(content, **options)


def test_limits_are_enforced(read, monkeypatch):
    monkeypatch.setattr("hawkes_dist.io.scanner.MOST_LABELS", 5)
    with pytest.raises(hd.InputError, match="over 5 distinct labels"):
        read("time,node\n" + "".join(f"{i},{i}\n" for i in range(99)))
    monkeypatch.setattr("hawkes_dist.io.formats.text.LARGEST_DOCUMENT", 100)
    with pytest.raises(hd.InputError, match="limit"):
        read(gzip.compress(b'[{"time": 1}' + b',\n{"time": 1}' * 99 + b"]"))
    monkeypatch.setattr("hawkes_dist.machine.memory", lambda: 100)
    with pytest.raises(hd.InputError, match="prepare"):
        read("time\n" + "1\n" * 99)


def test_day_and_month_are_settled_by_the_whole_column(read):
    assert np.ptp(read("time\n01/02/2014\n03/02/2014\n", day_first=True, unit="day").time) == 2
    events = read("time\n" + "01/02/2014\n" * 600_000 + "13/02/2014\n", unit="day")
    assert events.ends[0] == 12 and "Times are written day first." in events.notes


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (["1700000000123456789", "1700000000123456790"], {}),
        (["1700000000123456789", "1700000000123456790"], {"time_format": "unix_ns", "unit": "ns"}),
        (["1700000000.123456789", "1700000000.12345679"], {"time_format": "unix_s", "unit": "ns"}),
        (["2023-11-14 22:13:20.999999999", "2023-11-14 22:13:21"], {"unit": "ns"}),
        (["1556-01-23", "1556-01-24"], {"unit": "day"}),
        (["2018-03-11 01:30", "2018-03-11 03:30"], {"timezone": "America/Chicago"}),
        (["2018-03-11 01:00", "2018-03-11 02:30"], {"timezone": "America/Chicago"}),
        (["2018-11-04 00:30", "2018-11-04 01:30"], {"timezone": "America/Chicago"}),
        (["3/15/2014 11:30 AM", "3/15/2014 12:30 PM"], {}),
        (["1,5", "2,5"], {}),
    ],
)
def test_times_one_unit_apart(read, times, options):
    assert np.diff(read("\n".join(["time", *times]), **options).time).tolist() == [1]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ('time\tnode\tx\n5\t#a\t"hello\n6\tb\tx\n7\t#a\tsaid "y\n', {}),
        ('time,node,x\n5,#a,5" wide\n\n6,b,"\nx\n"\n7,#a,"y ""z""\n"\n', {}),
        ('"time" "node"\n"1" 5 "#a"\n"2" 6 "b"\n"3" 7 "#a"\n', {}),
        ("#a,5\nb,6\n#a,7\n", {"time": 1, "node": 0}),
        ("node time\n#a 5\n#note\nb 6\n#a 7\n", {}),
        ("time,node\n5,#a\n# paused, restarted\n6,b\n7,#a\n", {}),
        ("time,node\n5,#a,\n6,b,\n7,#a,\n", {}),
        (",node\n5,#a\n6,b\n7,#a\n", {"time": 0}),
        ("time,node,ok\n5,#a,True\n6,b,TRUE\n7,#a,true\n8,b,False\n", {"where": {"ok": True}}),
    ],
)
def test_no_row_is_lost_to_a_quote_a_hashtag_or_an_odd_header(read, content, options):
    table = read(content, **options).to_table()
    assert table.to_pydict() == {"time": [5, 6, 7], "node": ["#a", "b", "#a"]}


def test_pandas_periods_and_intervals():
    frame = pd.DataFrame(
        {"time": pd.period_range("2024-01-01", periods=2), "node": pd.cut([1, 5], [0, 2, 9])}
    )
    events = hd.read_events(frame)
    assert (events.time.tolist(), events.nodes) == ([0, 24], ["(0, 2]", "(2, 9]"])


def test_labels(read):
    numbers = read("time,node\n1,014\n2,14\n3,14.0\n4,2\n5,NA\n6,\n,2\n")
    assert (numbers.nodes, numbers.node.tolist(), numbers.dropped_rows) == (
        [2, 14],
        [1, 1, 1, 0],
        3,
    )
    assert read("time,node\n1,014\n2,NA\n3,EU \n4,EU\n5,#tag").nodes == ["#tag", "014", "EU", "NA"]
    assert read("time,node\n1,1.1\n2,1.10\n").nodes == ["1.1", "1.10"]
    assert read("time,a,b\n1,07,x\n2,7,x\n3,7,y\n", node=["a", "b"]).nodes == ["7 | x", "7 | y"]
    assert hd.Events.from_arrays([1, 2, 3], [("a", 1), "b", 3]).to_table()["node"].to_pylist() == [
        "('a', 1)",
        "b",
        "3",
    ]


def test_rows_are_left_out_and_counted(read):
    rows = "time,node,kind\n1,a,T\n2,a,T\n3,b,T\n4,b,B\n5,c,T\n6,a,X\nx,a,T\n7,a\n99,a,T\n"
    events = read(rows, where={"kind": ["T", "B"]}, end=10, min_count=2, bad_rows="drop")
    assert (events.time.tolist(), events.nodes, events.ends.tolist()) == (
        [1, 2, 3, 4],
        ["a", "b"],
        [10],
    )
    assert events.dropped == {
        "not matching where": 1,
        "unreadable": 2,
        "outside the window": 1,
        "on rare nodes": 1,
    }
    assert read(rows, max_nodes=1, bad_rows="drop").nodes == ["a"]


def test_each_sequence_has_its_window_and_empty_ones_count(read):
    rows = "time,trial\n2014-03-15 10:00,a\n2014-03-15 12:00,a\n2014-03-16 06:00,c\n"
    ends = {"a": "2014-03-15T11:00", "b": "2014-03-16", "c": "2014-03-17"}
    events = read(rows, sequence="trial", start="2014-03-15", end=ends)
    assert (events.sequences, (events.ends - events.starts).tolist()) == (
        ["a", "b", "c"],
        [11, 24, 48],
    )
    assert events.sequence.tolist() == [0, 2]
    assert hd.fit(events).model.mu[0] == pytest.approx(2 / 83)


def test_cascades_are_separate_or_merged(read):
    rows = "0,a.com\n1,b,c.com\n\n1;0,1.5,1,2\n2;1,1,0,3\n"
    assert read(rows).time.tolist() == [1.5, 2, 1, 3] and read(rows).nodes == ["a.com", "b,c.com"]
    assert read(rows, merge_sequences=True).time.tolist() == [1, 1.5, 2, 3]


def test_ties(read):
    rows = "time,node\n1700000000,b\n1700000000,a\n1700000060,a\n1700000060,a\n1700000300,b\n"
    strict, jittered = read(rows), read(rows, ties="jitter", seed=1)
    assert len(set(jittered.time)) == 5 and np.abs(jittered.time - strict.time).max() <= 30
    assert (
        jittered.time.tolist()
        == read(rows, ties="jitter", seed=1).time.tolist()
        != read(rows, ties="jitter").time.tolist()
    )
    with pytest.warns(hd.FitWarning, match="rows' order"):
        ordered = read(rows, ties="ordered")
    model = hd.Model([1, 1], [[[0, 0.5], [0, 0]]], [2], nodes=["a", "b"])
    assert hd.score(model, ordered).log_likelihood - hd.score(
        model, strict
    ).log_likelihood == pytest.approx(np.log(2))
