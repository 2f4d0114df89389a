"""One small table, saved in every way, must be read as the same events."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from tests.support.definition import by_definition, small_model

HOURS = np.array([0, 0.5, 0.5, 1.25, 12, 13.75, 30, 260.5, 261, 300.25, 301, 700])
LABELS = ["Nord", "Süd", "NA"]
NODES = [LABELS[i % 3] for i in range(len(HOURS))]
DATES = [datetime(2014, 3, 3) + timedelta(hours=h) for h in HOURS]
UNIX = [int(date.replace(tzinfo=UTC).timestamp()) for date in DATES]
MODEL = small_model(nodes=LABELS, unit="hour")
FRAME = pd.DataFrame({"time": DATES, "node": NODES})


@cache
def expected():
    return by_definition(hd.Events.from_arrays(HOURS, NODES, nodes=LABELS), MODEL)[0]


def text(times=DATES, separator=",", header=("time", "node"), end="\n", before="", cell="{}"):
    rows = [header] * bool(header) + [
        (cell.format(t), cell.format(n)) for t, n in zip(times, NODES, strict=True)
    ]
    return before + "".join(separator.join(row) + end for row in rows)


def dated(form):
    return text([date.strftime(form) for date in DATES], cell='"{}"')


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("events.csv", text())


def workbook(file, split=False):
    book = openpyxl.Workbook()
    rows = [(d.date(), d.time(), n) if split else (d, n) for d, n in zip(DATES, NODES, strict=True)]
    for row in [["Events in March"], [], ["Date"] * split + ["Time", "Node"], *rows]:
        book.active.append(row)
    book.create_sheet("Read me", 0).append(["Notes"])
    book["Read me"].append(["None"])
    book.save(file)


RECORDS = [
    {"time": date.isoformat(), "node": node, "other": [1, "x"]}
    for date, node in zip(DATES, NODES, strict=True)
]
COMMAS = [str(h).replace(".", ",") for h in HOURS]
POSITIONS = {"time": 0, "node": 1}
WAYS = {
    "csv": text(),
    **{f"separator {s!r}": text(separator=s) for s in ("\t", ";", "|", ", ")},
    "numbers": text(HOURS),
    "no header": (text(header=None), POSITIONS),
    "snap": (
        text(HOURS, "  ", None, before="# Directed graph\n# Nodes: 3 Edges: 12\n") + "# the end\n",
        POSITIONS,
    ),
    "commented header": text(HOURS, "\t", ("# time", "node"), before="# Some title\n"),
    "whitespace": text(HOURS, " \t ", cell=" {}"),
    "many crlf comments": text(end="\r\n", before="# note\r\n" * 60),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "blank rows": text(end="\n\n") + ",\n  \n",
    "title": text(before="Events in March\nExported by the office, with thanks, today\n\n"),
    "padded title": text(before="Events in March,\n,\n"),
    "dated title": text(before="Exported,2024-01-31\n\n"),
    "excel's sep": text(separator=";", before="sep=;\n"),
    "quoted line breaks": text(header=("time", "node", "note"))
    .replace("\n2", ',"one\ntwo, three"\n2')
    .replace('note,"one\ntwo, three"', "note")[:-1]
    + ",x",
    "header's case": (text(header=(" TIME ", "Node ")), {"time": "time", "node": "node"}),
    "decimal commas": text(COMMAS, ";"),
    "quoted decimal commas": text(COMMAS, cell='"{}"'),
    **{
        encoding: text().encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "code page": (text().encode("cp850"), {"encoding": "cp850"}),
    **{pack.__name__: pack.compress(text().encode()) for pack in (gzip, bz2, lzma)},
    "zstd": pa.compress(text().encode(), "zstd", asbytes=True),
    "zip": written(zipped),
    "parquet": written(lambda file: pq.write_table(pa.table(FRAME), file)),
    "feather": written(lambda file: pyarrow.feather.write_feather(FRAME, file)),
    "xlsx": written(workbook),
    "xlsx with two columns": written(lambda file: workbook(file, True)),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json array": json.dumps(RECORDS, indent=1),
    "infopath": "0,Nord\n1,Süd\n2,NA\n\n7;" + ",".join(f"{i % 3},{h}" for i, h in enumerate(HOURS)),
    "netinf": "0,Nord\r1,Süd\r2,NA\r\r" + ";".join(f"{i % 3},{h}" for i, h in enumerate(HOURS)),
    "easytpp": json.dumps([{"time_since_start": list(HOURS), "type_event": NODES}]),
    **{
        form: dated(form)
        for form in (
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%Y%m%dT%H%M%S",
            "%Y/%m/%d %H:%M",
            "%m/%d/%Y %I:%M:%S %p",
            "%-m/%-d/%y %-H:%M",
            "%d/%m/%Y %H:%M",
            "%d.%m.%Y %H:%M:%S",
            "%d-%b-%y %H:%M",
            "%B %d, %Y %I:%M %p",
            "%a, %d %b %Y %H:%M:%S GMT",
            "%a %b %d %H:%M:%S +0000 %Y",
        )
    },
    "offsets": text(
        [
            d.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=i - 5.5))).isoformat()
            for i, d in enumerate(DATES)
        ]
    ),
    "midnight left out": text([str(date).removesuffix(" 00:00:00") for date in DATES]),
    "two columns": text(
        [f"{date:%m/%d/%Y,%H:%M}" for date in DATES], header=("Date", "Time", "node")
    ),
    "excel's day numbers": (text(41701 + HOURS / 24), {"time_format": "excel"}),
    "given format": (dated("%Hh%M on %j of %Y"), {"time_format": "%Hh%M on %j of %Y"}),
    **{
        f"unix_{u}": (text([t * n for t in UNIX]), {"time_format": f"unix_{u}"})
        for u, n in {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}.items()
    },
}


def value_of(events):
    assert sorted(events.nodes) == sorted(LABELS)
    return hd.score(MODEL, events).log_likelihood


@pytest.mark.parametrize("way", WAYS)
def test_a_file(way, tmp_path):
    content, options = WAYS[way] if isinstance(WAYS[way], tuple) else (WAYS[way], {})
    (tmp_path / "events").write_bytes(content.encode() if isinstance(content, str) else content)
    assert value_of(hd.read_events(tmp_path / "events", **options)) == pytest.approx(
        expected(), rel=1e-12
    )


@pytest.mark.parametrize(
    "table",
    [
        FRAME,
        FRAME.set_index("time"),
        FRAME.astype({"node": "category"}).assign(other=[object()] * len(FRAME)),
        pl.from_pandas(FRAME),
        pl.from_pandas(FRAME).lazy().with_columns(pl.col("node").cast(pl.Categorical)),
        pa.table(FRAME),
        {"time": HOURS, "node": NODES},
    ],
)
def test_a_table_in_memory(table):
    assert value_of(hd.read_events(table)) == pytest.approx(expected(), rel=1e-12)


@pytest.mark.parametrize("source", ["", "*/*", ["a/1.csv", "b/2.parquet"]])
def test_several_files(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        (tmp_path / name).mkdir()
    FRAME[:5].to_csv("a/1.csv", index=False)
    FRAME[5:][["node", "time"]].to_parquet("b/2.parquet")
    (tmp_path / "b/_SUCCESS").touch()
    assert value_of(hd.read_events(source or tmp_path)) == pytest.approx(expected(), rel=1e-12)


def test_ticks_lists():
    arrays = [HOURS[p::3] for p in range(3)]
    assert hd.score(small_model(), hd.Events.from_tick(arrays)).log_likelihood == pytest.approx(
        expected()
    )
    many = hd.Events.from_tick([arrays, [[], [], []], arrays], start=0, end=700)
    assert hd.score(small_model(), many).log_likelihood == pytest.approx(
        2 * expected() - 700 * MODEL.mu.sum()
    )
