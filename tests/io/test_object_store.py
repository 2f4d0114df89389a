"""Globs on any filesystem, and an object store that fails."""

import bz2
import gzip
import json
import lzma
import os
import pickle
from unittest import mock
from unittest.mock import Mock

import numpy as np
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from hawkes_dist.errors import OutageError
from hawkes_dist.io import documents, outages
from hawkes_dist.io.files import Location
from hawkes_dist.io.patterns import expand
from tests.support.definition import small_model
from tests.support.processes import ROOT
from tests.support.store import CREDENTIALS, running_store

FILES = "a.parquet x/b.parquet x/y/c.parquet x/y/z/d.parquet x/e.csv".split()
HIDDEN = "_SUCCESS .a.parquet x/_SUCCESS _temporary/0/f.parquet x/_temporary/g.parquet".split()
FIT = "fit", "e.parquet", "report=false", "checkpoint_seconds=0"


@pytest.fixture(scope="module")
def server():
    with mock.patch.dict(os.environ, CREDENTIALS), running_store() as store:
        yield store


@pytest.fixture
def store(server):
    yield server
    server.fails, server.copy_seconds = lambda method, path: False, 0


@pytest.fixture(scope="module", params=["local", "s3"])
def tree(request, server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")

    def place(name):
        return server.uri(f"events/{name}") if request.param == "s3" else f"{folder}/events/{name}"

    for name in FILES + HIDDEN:
        Location.of(place(name)).parent.make_folder()
        Location.of(place(name)).write(b"1")
    return place


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("**/*.parquet", FILES[:4]),
        ("**", FILES),
        ("", FILES),
        ("*", FILES[:1]),
        ("x/*", [FILES[1], FILES[4]]),
        ("*/*.parquet", FILES[1:2]),
        ("*/*/*.parquet", FILES[2:3]),
        ("x/**/[cd].parquet", FILES[2:4]),
        ("**/y/*", FILES[2:3]),
        ("_temp*/*/*.parquet", HIDDEN[3:4]),
        ("_temporary/**", HIDDEN[3:4]),
    ],
)
def test_one_rule_for_globs(tree, pattern, expected):
    found = [file.path.partition("events/")[2] for file in expand([tree(pattern)])]
    assert sorted(found) == sorted(expected)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
@pytest.mark.parametrize("large", [False, True])
def test_an_interrupted_write_leaves_the_good_file(store, error, large, monkeypatch):
    monkeypatch.setattr("hawkes_dist.io.files._LARGEST_COPY", 0 if large else 100)
    file = Location.of(store.uri("whole/file"))
    file.write(b"the good file")
    with pytest.raises(error), file.replacing() as stream:
        stream.write(b"short")
        raise error
    assert file.read() == b"the good file"
    assert [child.name for child in file.parent.children()] == ["file"]


@pytest.fixture
def events(cli):
    pq.write_table(hd.simulate(small_model(), events=300).to_table(), "e.parquet")


@pytest.mark.slow
def test_an_outage_on_resuming_is_not_damage(store, cli, events):
    out = f"out={store.uri('resumed')}"
    cli(*FIT, out, "model.kernels=2", "solver.max_passes=6")
    folder = Location.of(store.uri("resumed/checkpoints"))
    before = [child.name for child in folder.children()]
    store.fails = lambda method, path: method == "GET" and path.endswith(before[-1])
    message = cli(*FIT, out, "model.kernels=2", "resume=true", code=2)
    assert "did not answer" in message and "damaged" not in message and "overwrite" not in message
    assert [child.name for child in folder.children()] == before


@pytest.mark.slow
def test_an_outage_is_not_damage_to_a_model_or_to_events(store):
    small_model().save(store.uri("model"))
    events = Location.of(store.uri("in/e.parquet"))
    documents.write_parquet(events, hd.simulate(small_model(), events=30).to_table())
    store.fails = lambda method, path: method == "GET" and path.endswith(".parquet")
    with pytest.raises(OutageError):
        hd.Model.load(store.uri("model"))
    with pytest.raises(OutageError):
        hd.read_events(store.uri("in/e.parquet"))


@pytest.mark.slow
def test_a_fit_outlasts_failed_uploads(store, cli, events, monkeypatch):
    """Of its history and checkpoints on the way, and of its model at the end."""
    monkeypatch.setattr("hawkes_dist.io.run_folder._UPLOAD_SECONDS", 0)
    failed = {}

    def fails(method, path):
        name = next((n for n in ("history", "00000002", "model.json") if n in path), None)
        begun = any(earlier.endswith(".npz") for _, earlier in store.requests)
        if not (name and begun and "draft" in path and method in ("PUT", "POST")):
            return False
        return path == failed.setdefault(name, path)  # every try at the first draft of each

    store.requests.clear()
    store.fails = fails
    printed = cli(*FIT, f"out={store.uri('outlasts')}", "model.kernels=2", "solver.max_passes=12")
    assert len(failed) == 3 and "goes on without its history" in printed and "Waiting" in printed
    cli(*FIT, "out=local", "model.kernels=2", "solver.max_passes=12")
    ours, local = (
        (Location.of(place) / "history.jsonl").read().splitlines()
        for place in (store.uri("outlasts"), "local")
    )
    assert [json.loads(line)["passes"] for line in ours] == [
        json.loads(line)["passes"] for line in local
    ]
    assert hd.Model.load(store.uri("outlasts")).gamma == pytest.approx(hd.Model.load("local").gamma)


@pytest.mark.slow
def test_a_slow_copy_is_waited_for(store):
    store.copy_seconds = 6
    file = pickle.loads(pickle.dumps(Location.of(store.uri("slow"))))  # as a worker gets it
    file.write(b"whole")
    assert file.read() == b"whole"


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
@pytest.mark.slow
def test_a_packed_input_is_fetched_in_few_requests(store, packer):
    times = np.random.default_rng(0).random(100_000).cumsum()
    packed = packer.compress("\n".join(["time", *map(repr, times.tolist())]).encode())
    Location.of(store.uri("packed")).write(packed)
    store.requests.clear()
    assert len(hd.read_events(store.uri("packed"))) == len(times)
    assert len(store.requests) < 40 < len(packed) / 2**13


def test_an_interrupted_prepare_can_be_overwritten(store, cli, events, monkeypatch):
    words = "prepare", "e.parquet", f"out={store.uri('prepared')}", "overwrite=true"
    with monkeypatch.context() as patch:
        patch.setattr(documents, "write_parquet", Mock(side_effect=OutageError("It is out.")))
        cli(*words, code=2)
    cli(*words)
    assert len(hd.read_events(store.uri("prepared"))) == 300
    assert not [f for f in Location.of(store.uri("prepared")).children(True) if "draft" in f.path]


def test_so_can_one_of_an_earlier_release(store, cli, events):
    part = ROOT / "tests/samples/v3/prepared/part-00000.parquet"
    Location.of(store.uri("earlier/part-00001.parquet")).write(part.read_bytes())
    cli("prepare", "e.parquet", f"out={store.uri('earlier')}", "overwrite=true")
    assert not Location.of(store.uri("earlier/part-00001.parquet")).exists()


def test_the_wait_for_a_store_begins_at_its_first_failure(monkeypatch):
    clock = Mock(monotonic=Mock(return_value=0.0))
    monkeypatch.setattr(outages, "time", clock)

    def long_load():
        clock.monotonic.return_value += 1000
        if not clock.sleep.called:
            raise OutageError("The store did not answer.")
        return "loaded"

    assert outages.outlasting(60, long_load) == "loaded"
