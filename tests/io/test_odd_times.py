"""Times in other languages, zones and layouts, and columns that are wrong only as a whole."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from babel.dates import format_datetime

import hawkes_dist as hd

START = datetime(2021, 1, 14, 0, 5, 7)
MOMENTS = [START + n * timedelta(days=11, hours=5, minutes=7, seconds=5) for n in range(34)]


def column(cells, header="time;node"):
    return "\n".join([header] * bool(header) + [f"{cell};a" for cell in cells]) + "\n"


def moments(events):
    return events.to_table()["time"].to_pylist()


def says(events, words):
    return any(words in note for note in events.notes)


@pytest.mark.parametrize("locale", "es pt fr de it nl pl cs hr fi ru el tr hu sv id hi".split())
@pytest.mark.parametrize("form", ["d-MMM-y HH:mm:ss", "EEE, d MMMM y h:mm:ss a"])
def test_months_weekdays_and_halves_of_the_day_in_other_languages(read, locale, form):
    cells = [format_datetime(moment, form, locale=locale) for moment in MOMENTS]
    assert moments(read(column(cells, header=""), time=0)) == MOMENTS


@pytest.mark.parametrize(
    ("locale", "form", "time_format"),
    [
        ("zh", "y/M/d a hh:mm:ss", None),
        ("ko", "y. M. d. a h:mm:ss", None),
        ("es", "d 'de' MMMM 'de' y HH:mm:ss", None),
        ("es", "dd/MM/y hh:mm:ss a", "%d/%m/%Y %I:%M:%S %p"),
        ("fr", "H'h'mm ss 'le' d MMMM y", "%Hh%M %S le %d %B %Y"),
    ],
)
def test_other_languages_layouts(read, locale, form, time_format):
    cells = [format_datetime(moment, form, locale=locale) for moment in MOMENTS]
    assert moments(read(column(cells), time_format=time_format)) == MOMENTS


def test_a_month_that_two_languages_dispute_is_not_guessed(read):
    with pytest.raises(hd.InputError, match="cannot read"):  # Polish November, Croatian October
        read(column(["3 listopada 2023", "5 listopada 2023"]))


@pytest.mark.parametrize(
    ("zone", "given"),
    [
        ("America/New_York", False),
        ("Europe/Berlin", False),
        ("America/Chicago", True),
        ("Asia/Kolkata", True),
        ("Europe/Moscow", True),
    ],
)
@pytest.mark.parametrize(
    ("form", "time_format"),
    [("%F %T %Z", None), ("%a %b %d %T %Z %Y", None), ("%j/%Y %I:%M:%S %p %Z",) * 2],
)
def test_names_of_zones(read, zone, given, form, time_format):
    repeated = [datetime(2021, 11, 7, hour, 30) for hour in (5, 6, 7)]  # as clocks go back
    truth = sorted(moment.replace(tzinfo=UTC) for moment in MOMENTS + repeated)
    content = column([moment.astimezone(ZoneInfo(zone)).strftime(form) for moment in truth])
    events = read(content, time_format=time_format, timezone=zone if given else None)
    assert [moment.astimezone(UTC) for moment in moments(events)] == truth
    if given:
        with pytest.raises(hd.InputError, match="timezone="):
            read(content, time_format=time_format)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d %H%M%S", "%m%d%Y %H%M %S", "%y%m%d%H%M%S", "%Y%j %H%M%S", "%F %H%M%S%f"]
)
def test_packed_fields_that_lost_their_zeros(read, form):
    truth = [moment.replace(year=2005) for moment in MOMENTS[:30]]
    cells = [" ".join(part.lstrip("0") or "0" for part in f"{m:{form}}".split()) for m in truth]
    assert moments(read(column(cells), time_format=form)) == truth


def test_packed_fractions_of_any_length_are_not_padded(read):
    events = read(column(["100000100", "1000003001"]), time_format="%H%M%S%f", unit="second")
    assert events.time.tolist() == pytest.approx([0, 0.2001])


@pytest.mark.parametrize("form", ["%d|%m|%Y %H:%M:%S", "%d|%m|%Y %H:%M:%S.%f"])
def test_seconds_with_and_without_a_fraction(read, form):
    cells = ["1|2|2020 10:00:07", "1|2|2020 10:00:08.25", "1|2|2020 10:00:09."]
    assert read(column(cells), time_format=form, unit="second").time.tolist() == [0, 1.25, 2]


@pytest.mark.parametrize("time_format", [None, "%Y/%m/%d %H:%M:%S"])
def test_fields_padded_with_blanks(read, time_format):
    cells = ["{:4}/{:2}/{:2} {:2}:{:2}:{:2}".format(*moment.timetuple()) for moment in MOMENTS]
    assert moments(read(column(cells), time_format=time_format)) == MOMENTS


@pytest.mark.parametrize("style", ["%.18e", "%.7E", "%.3f", "%g"])
@pytest.mark.parametrize("decimal_year", [False, True])
def test_a_calendar_in_columns_of_floats(tmp_path, style, decimal_year):
    truth = [*MOMENTS[:30], datetime(2021, 12, 31, 23, 59, 0)]
    rows = np.array([moment.timetuple()[:6] for moment in truth], float)
    rows[:, 0] += decimal_year * np.array(
        [(m - datetime(2021, 1, 1)) / timedelta(365) for m in truth]
    )
    np.savetxt(tmp_path / "e.txt", rows, style)
    np.save(tmp_path / "e.npy", rows)
    for file in ("e.txt", "e.npy"):
        assert moments(hd.read_events(tmp_path / file, time=list(range(6)))) == truth


def test_a_bad_time_is_quoted_as_the_file_has_it(read):
    with pytest.raises(hd.InputError, match=r"'2023\.0 2 30 4 5'"):
        read("2023.0,2,28,4,5\n2023.0,2,30,4,5\n", time=[0, 1, 2, 3, 4])


@pytest.mark.parametrize(
    ("form", "step"),
    [("%H:%M:%S", 700), ("%I:%M:%S", 300), ("%M:%S", 40), ("%b %d %H:%M:%S", 2 * 86400)],
)
@pytest.mark.parametrize("order", [1, -1])
def test_times_are_carried_over_the_end_of_their_largest_unit(read, form, step, order):
    cells = [
        f"{datetime(2021, 9, 1, 22, 40) + timedelta(seconds=n * step):{form}}" for n in range(70)
    ]
    events = read(column(cells[::order]), time_format=form, unit="second")
    assert events.time.tolist() == [n * step for n in range(70)] and says(events, "carried over")


def test_carrying_goes_on_from_batch_to_batch_and_into_prepared_events(cli, monkeypatch):
    monkeypatch.setattr("hawkes_dist.io.formats.columnar.BATCH_ROWS", 8)
    pq.write_table(pa.table({"time": [f"{(16 + n) % 24}:00" for n in range(20)]}), "e.parquet")
    cli("prepare", "e.parquet", "data.time_format=%H:%M", "out=sorted")
    assert hd.read_events("sorted").time.tolist() == list(range(20))


def test_a_night_of_each_node_in_turn_is_one_night(read):
    rows = "time,node\n23:00,a\n00:30,a\n23:30,b\n01:00,b\n"
    assert read(rows, time_format="%H:%M").time.tolist() == [0, 0.5, 1.5, 2]
    events = read(rows, time_format="%H:%M", start="22:00", end="00:45")
    assert (events.starts[0], events.ends[0], len(events)) == (-1, 1.75, 3)
    assert says(read("time,node\n23:00,a\n23:30,a\n00:10,b\n", time_format="%H:%M"), "midnight")


def test_a_day_of_each_node_in_turn_is_not_carried(read):
    events = read("time,node\n01:00,a\n23:00,a\n02:00,b\n22:00,b\n", time_format="%H:%M")
    assert events.time.tolist() == [0, 1, 21, 22] and not says(events, "midnight")


@pytest.mark.parametrize(
    ("cells", "form"),
    [
        (["9:30", "16:00"] * 3, "%H:%M"),
        (["7:00", "12:00", "22:00"] * 2, "%H:%M"),
        (["30 10:00", "31 10:00", "1 10:00"], "%d %H:%M"),
    ],
)
def test_a_step_back_that_cannot_be_carried_is_noted(read, cells, form):
    assert says(read(column(cells), time_format=form), "step backwards")


@pytest.mark.parametrize("given", ["unix_s", "unix_ms", "unix_us", "unix_ns"])
def test_unix_times_in_several_units_are_read_by_their_size(tmp_path, given):
    truth, chance = [moment.replace(tzinfo=UTC) for moment in MOMENTS], random.Random(0)
    for number, moment in enumerate(truth):  # a file each, so that no batch has two units
        stamp = int(moment.timestamp()) * 1000 ** chance.randrange(4)
        (tmp_path / f"{number}.csv").write_text(f"time\n{stamp}\n")
    events = hd.read_events(tmp_path, time_format=given)
    assert moments(events) == truth and says(events, "by its size")
    assert says(hd.read_events(tmp_path), "several units")


def test_unix_times_that_are_all_small_stay_as_they_were_given(read):
    wrong_unit = read(column([1700000000, 1700000005]), time_format="unix_ms")
    assert wrong_unit.origin.year == 1970 and says(wrong_unit, "1970")
    elapsed = read(column([5, 4 * 10**8, 5 * 10**11]), time_format="unix_ms", unit="ms")
    assert np.ptp(elapsed.time) == 5e11 - 5 and not says(elapsed, "unit")


@pytest.mark.parametrize("time_format", [None, "%m/%d/%y"])
def test_two_digit_years_in_the_future(read, time_format):
    events = read(column(["5/20/66", "5/20/70", "5/20/03"]), time_format=time_format)
    assert [moment.year for moment in moments(events)] == [1966, 1970, 2003]
    assert len(read(column(["5/20/66", "5/20/70"]), time_format=time_format, end="1/13/67")) == 1
    assert says(read(column(["5/20/66", "5/20/67"]), time_format=time_format), "in the future")


def test_a_year_that_could_come_first_is_named(read):
    assert says(read(column(["24/03/13", "25/03/13", "13/04/13"])), "%y/%m/%d")
    assert not says(read(column(["24/03/98", "25/03/98"])), "%y/%m/%d")


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize("is_swapped", [False, True])
def test_dates_that_a_spreadsheet_half_converted(tmp_path, form, is_swapped):
    truth, book = [datetime(2022, 4, 2) + timedelta(3 * n) for n in range(25)], openpyxl.Workbook()
    book.active.append(["time"])
    for day in truth:
        date = day.replace(month=day.day, day=day.month) if is_swapped and day.day <= 12 else day
        book.active.append([date if day.day <= 12 else f"{day:{form}}"])
    book.save(tmp_path / "e.xlsx")
    events = hd.read_events(tmp_path / "e.xlsx")
    assert moments(events) == truth and says(events, "swapped back") == is_swapped


@pytest.mark.parametrize(
    ("cells", "advice", "no_help"),
    [
        (["25/03/2024 06:10 local", "26/03/2024 18:40 local"], "time_format=", "month first"),
        (["3 Chwefror 2024", "5 Mawrth 2024", "9 Ebrill 2024"], "by name", "time_format"),
        (["2024|3|5", "10h on day 4", "2024|3|6", "11h on day 4"], "no one format", "time_format"),
        (["2024-02-28", "2024-02-29", "2024-02-30"], "bad_rows=drop", "time_format"),
        (["north", "south"], "time=", "time_format"),
    ],
)
def test_only_what_could_read_the_times_is_advised(read, cells, advice, no_help):
    with pytest.raises(hd.InputError, match=advice) as error:
        read(column(cells), time="time")
    assert no_help not in str(error.value)
