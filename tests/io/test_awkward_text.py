"""Ordinary text files that are easy to misread."""

import gzip

import numpy as np
import pytest

import hawkes_dist as hd

STAMPS = ["2023-07-14 06:00:00", "2023-07-15 07:30:00", "2023-07-19 18:00:00"]
HOURS = [0, 25.5, 132]


def table(header, *columns, separator=","):
    rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header] * bool(header) + rows) + "\n"


def labels(events):
    return [events.nodes[node] for node in events.node]


@pytest.mark.parametrize(
    "written", [["# 7", "x", "##y"], ["% off", "% on", "%"], ["#", "# a", "# b"]], ids=str
)
@pytest.mark.parametrize("header", ["tag,when", ""])
def test_a_row_with_a_time_is_never_a_comment(read, written, header):
    events = read(table(header, written, STAMPS), time=1, node=0)
    assert (events.time.tolist(), labels(events)) == (HOURS, written)


@pytest.mark.parametrize("error", ["#VALUE!", "#N/A", "#DIV/0!", "########", "#WERT!"])
def test_a_spreadsheets_error_in_place_of_a_time_is_a_bad_row(read, error):
    content = table("time,tag", [*STAMPS[:2], error, STAMPS[2]], "abab")
    events = read(content, node="tag", bad_rows="drop")
    assert (events.time.tolist(), events.dropped_rows) == (HOURS, 1)
    if error != "#N/A":  # which means an empty cell
        with pytest.raises(hd.InputError, match="line 4"):
            read(content, node="tag")


def test_a_hashtag_with_no_time_is_a_counted_drop(read):
    events = read(table("tag,time", ["#a", "#b", "#c", "#a"], [*STAMPS, ""]), node="tag")
    assert events.ledger == {"event": 3, "header": 1, "empty time or label": 1}


def test_a_quoted_cell_may_hold_anything(read):
    written = ['"wet\n#rain"', '"a, ""b"""', '"a,""b"""']
    events = read(table("time,node", STAMPS, written))
    assert labels(events) == ["wet\n#rain", 'a, "b"', 'a,"b"']


def test_a_quote_in_a_tsv_that_never_quotes_swallows_no_rows(read):
    events = read(table("time\ttext", STAMPS, ['"so', "on", 'it goes"'], separator="\t"))
    assert events.time.tolist() == HOURS and any("Quotes" in note for note in events.notes)


def test_two_digit_years_are_placed_by_the_whole_column(read):
    days = np.arange(13, 29)
    year_first = table("time", [f"23/07/{day} 06:00" for day in days])
    day_first = table("time", [f"{day}/07/23 06:00" for day in days])
    assert read(day_first, unit="day").time.tolist() == list(days - 13)
    with pytest.raises(hd.InputError, match="time_format"):
        read(year_first)
    found = read(year_first, unit="day", time_format="%y/%m/%d %H:%M")
    assert found.time.tolist() == list(days - 13)


def test_a_first_row_that_needs_the_time_format_is_no_header(read):
    stamps = [stamp.replace("-", "").replace(" ", "-") + ".5" for stamp in STAMPS]
    events = read(table("", stamps, "aba"), time=0, node=1, time_format="%Y%m%d-%H:%M:%S.%f")
    assert events.time.tolist() == HOURS


def test_a_blank_between_two_numbers_parts_them(read):
    events = read("3 200.25\n4 201.50\n3 207.00\n", time=1, node=0)
    assert (np.ptp(events.time), labels(events)) == (6.75, [3, 4, 3])


def test_header_and_skip_rows(read):
    numbered = "0,1\n50.5,7\n52.0,8\n"
    assert any("header=true" in note for note in read(numbered, time=0, node=1).notes)
    assert read(numbered, time=0, node=1, header=True).nodes == [7, 8]
    events = read("1,1\n2,2\ntime,node\n5,a\n6,b\n", skip_rows=2)
    assert events.ledger == {"event": 2, "in skip_rows": 2, "header": 1}
    with pytest.raises(hd.InputError, match="line 1"):
        read("time,node\n5,a\n6,b\n", time=0, header=False)
    with pytest.raises(hd.InputError, match="header"):
        read(numbered, time=0, header=0)


def test_a_header_whose_last_name_is_a_list(read):
    events = read(
        "user,item,stamp,features\n0,5,1.5,.1,.2,.3\n1,6,4,.1,.2,.3\n", time="stamp", node="item"
    )
    assert (np.ptp(events.time), events.nodes) == (2.5, [5, 6])


@pytest.mark.parametrize("named", [True, False])
def test_year_to_second_in_columns(read, named):
    names = ["year", "month", "day", "hour", "minute", "second"]
    content = ",".join(names) + "\n2023,7,4,6,0,9\n2023,7,4,6,1,9.25\n2023.0,7.0,5,6,0,10\n"
    events = read(content, unit="second", **({"time": names} if named else {}))
    assert (events.time - events.time[0]).tolist() == [0, 60.25, 86401]


@pytest.mark.parametrize("midnight", ["T00:00:00.000", " 00:00:00", " 12:00:00 AM"])
def test_a_date_written_as_its_midnight_beside_a_clock(read, midnight):
    days, clocks = [stamp[:10] + midnight for stamp in STAMPS], [stamp[11:16] for stamp in STAMPS]
    assert read(table("date,time", days, clocks), time=["date", "time"]).time.tolist() == HOURS


def test_a_time_of_upload_is_not_taken_for_the_events_own(read):
    with pytest.raises(hd.InputError, match="occurred"):
        read(table("occurred,timestamp", STAMPS, [1700000000] * 3))


def test_labels_as_text(read):
    content = table("time,node", [1, 2, 3], ["0389", "389", "7"])
    merged = read(content)
    assert merged.nodes == [7, 389] and any("labels_as_text" in note for note in merged.notes)
    assert labels(read(content, labels_as_text=True)) == ["0389", "389", "7"]
    spaces = table("time,node", [1, 2], ["Old Town", "Old\u00a0Town"])
    assert read(spaces).nodes == ["Old Town"] and len(read(spaces, labels_as_text=True).nodes) == 2


@pytest.mark.parametrize("other", ["ST. JOHN'S", "St. John\u2019s", "St. John's.", "St.  John's"])
def test_labels_that_look_alike_stay_apart_with_a_note(read, other):
    events = read(table("time,node", [1, 2], ["St. John's", other]))
    assert len(events.nodes) == 2 and any("separate nodes" in note for note in events.notes)


def test_labels_meet_a_models_as_they_were_written(read):
    model = hd.Model([2, 3, 5], np.zeros((1, 3, 3)), [1], nodes=["07", "7", "B"])
    later = read("time,node\n1,07\n2,07\n")
    assert hd.score(model, later).log_likelihood == pytest.approx(2 * np.log(2) - 10)
    with pytest.raises(hd.InputError, match="labels_as_text"):
        hd.score(model, read("time,node\n1,07\n2,7\n"))


def test_a_sequence_on_each_line_is_refused_by_name(read):
    with pytest.raises(hd.InputError, match="sequence of times on each line"):
        read("0 1 4\n0 2\n0 0.5 1 3\n0 1 2\n", time=0)


def test_dropping_is_advised_only_where_few_rows_would_go(read):
    good, bad = [f"{n},a\n" for n in range(60)], [f"{n}h,a\n" for n in range(60)]
    with pytest.raises(hd.InputError, match="bad_rows=drop"):
        read("".join(["time,node\n", *good, bad[0]]))
    with pytest.raises(hd.InputError, match="60 of 120 rows") as error:
        read("".join(["time,node\n", *good, *bad]))
    assert "bad_rows" not in str(error.value)


def test_a_year_has_no_day_zero(read):
    assert np.ptp(read("time\n2023-001\n2023-365\n", time_format="%Y-%j", unit="day").time) == 364
    with pytest.raises(hd.InputError, match="2023-000"):
        read("time\n2023-001\n2023-000\n", time_format="%Y-%j")


@pytest.mark.parametrize("start", [b"", b"1,", b'{"a'])
def test_a_long_first_row_is_refused_before_it_is_held(read, start, monkeypatch):
    import tracemalloc

    monkeypatch.setattr("hawkes_dist.io.formats.text.LARGEST_DOCUMENT", 2**26)
    packed = gzip.compress(start + b"7" * 2**27, compresslevel=1)
    tracemalloc.start()
    try:
        with pytest.raises(hd.InputError, match=r"longer than|limit"):
            read(packed)
        assert tracemalloc.get_traced_memory()[1] < 2**26 * 0.75
    finally:
        tracemalloc.stop()


def test_inspect_shows_the_ledger(cli, tmp_path):
    (tmp_path / "e.csv").write_text("Calls\ntime,node\n1,a\n# lunch\n2,\n3,b\n")
    assert "6: 2 event; 1 comment; 1 title; 1 header; 1 empty time or label" in cli(
        "inspect", "e.csv"
    )


@pytest.mark.parametrize("zone", ["", "Z", "+05:30", "-0800"])
@pytest.mark.parametrize("digits", [0, 3, 9])
def test_iso_dates_read_alike_with_and_without_an_odd_row(read, zone, digits):
    """A column that is all ISO takes a quicker way."""
    fraction = ".123456789"[: digits + 1].rstrip(".")
    stamps = [
        f"{day}T23:59:58{fraction}{zone}" for day in ("1969-12-31", "1970-03-01", "1972-02-29")
    ]
    quick = read(table("time", stamps), unit="second")
    general = read(table("time", [*stamps[:2], stamps[2].replace("-02-", "-2-")]), unit="second")
    assert quick.time.tolist() == general.time.tolist() == [0, 60 * 86400, 790 * 86400]
    assert quick.origin == general.origin
