"""Nested JSON, pandas' JSON, NumPy's files, and the formats that are refused by name."""

import gzip
import json
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd

TIMES, NODES = [1.5, 2.0, 7.25], ["a", "b", "a"]
EXPECTED = {"time": TIMES, "node": NODES}
NESTED = [{"at": {"t": t}, "by": {"user": {"name": n}}} for t, n in zip(TIMES, NODES, strict=True)]


def test_nested_fields_by_dotted_name(read, tmp_path):
    names = {"time": "at.t", "node": "by.user.name"}
    pq.write_table(pa.Table.from_pylist(NESTED), tmp_path / "e.parquet")
    for events in (
        read(json.dumps(NESTED), **names),
        read(json.dumps({"meta": {"count": 3}, "data": NESTED}, indent=1), **names),
        read("\n".join(map(json.dumps, NESTED)), **names),
        hd.read_events(tmp_path / "e.parquet", **names),
        hd.read_events(pd.DataFrame(NESTED), **names),
    ):
        assert events.to_table().to_pydict() == EXPECTED


def test_geojson(read):
    features = [
        {"type": "Feature", "properties": {"time": 3_600_000 * hour, "net": net}, "geometry": None}
        for hour, net in [(480_000, "ci"), (480_005, "nc")]
    ]
    document = {"type": "FeatureCollection", "bbox": [0, 1], "features": features}
    events = read(json.dumps(document), node="properties.net", time_format="unix_ms")
    assert (events.time.tolist(), events.nodes) == ([0, 5], ["ci", "nc"])


@pytest.mark.parametrize("orient", [None, "index", "split", "records", "table"])
def test_pandas_json(read, orient):
    assert read(pd.DataFrame(EXPECTED).to_json(orient=orient)).to_table().to_pydict() == EXPECTED


def test_a_cut_json_line_is_a_bad_row(read):
    content = '{"time": 1}\n{"time": 2}\n{"time": 3}\n{"ti'
    assert read(content, bad_rows="drop").ledger == {"event": 3, "unreadable": 1}
    with pytest.raises(hd.InputError, match=r"line 4.*bad_rows=drop"):
        read(content)


def test_json_that_runs_out_of_memory_is_blamed_itself(read, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("hawkes_dist.io.formats.json_files._parsed", exhausted)
    with pytest.raises(hd.InputError, match=r"memory to parse .*JSON Lines"):
        read(json.dumps(NESTED))


def test_spike_times_with_their_clusters(tmp_path):
    samples, clusters = np.array([[300], [900], [4500]], np.uint64), np.array([4, 9, 4], np.int32)
    np.save(tmp_path / "spike_times.npy", samples)
    np.save(tmp_path / "spike_clusters.npy", clusters)
    np.savez(tmp_path / "both.npz", times=samples, units=clusters, rate=30_000)
    np.save(tmp_path / "columns.npy", np.c_[samples, clusters])
    pair = [tmp_path / "spike_times.npy", tmp_path / "spike_clusters.npy"]
    for events in (
        hd.read_events(pair[0], node="spike_clusters.npy"),
        hd.read_events(pair, time="spike_times", node="spike_clusters"),
        hd.read_events(tmp_path / "both.npz", node="units"),
        hd.read_events(tmp_path / "columns.npy", time=0, node=1),
    ):
        assert events.to_table().to_pydict() == {"time": [300, 900, 4500], "node": [4, 9, 4]}
    assert np.ptp(hd.read_events(pair[0]).time) == 4200
    with pytest.raises(hd.InputError, match="time= and node="):
        hd.read_events(pair)
    np.save(pair[1], clusters[:2])
    with pytest.raises(hd.InputError, match=r"has 3.*has 2"):
        hd.read_events(pair[0], node="spike_clusters.npy")


def test_arrays_of_objects_are_never_unpickled(tmp_path):
    np.save(tmp_path / "ragged.npy", np.array([[1.0], [2.0, 3.0]], object))
    with pytest.raises(hd.InputError, match="pickle"):
        hd.read_events(tmp_path / "ragged.npy")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<?xml version="1.0"?>\n<q><time>1</time></q>', "XML.*read_xml"),
        ("<quakes>\n<time>1</time>\n</quakes>".encode("utf-16"), "XML"),
        ("<!DOCTYPE html><html></html>", "HTML"),
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1", mtime=0), "R data.*write.csv"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3", mtime=0), "R data"),
        (b"MATLAB 5.0 MAT-file" + bytes(200), "MATLAB.*loadmat"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5.*h5py"),
        (pickle.dumps([1.0]), "pickle"),
        (b"SQLite format 3\0", "SQLite"),
    ],
    ids=lambda value: repr(value)[:16] if isinstance(value, str) else "bytes",
)
def test_known_formats_are_refused_by_name(read, content, message):
    with pytest.raises(hd.InputError, match=message):
        read(content)
