"""`graph`, as users meet it."""

import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from scipy import stats

import hawkes_dist as hd
from hawkes_dist import machine
from hawkes_dist.network.discoveries import q_values
from hawkes_dist.network.neighbours import Neighbours
from scripts.benchmarks.drawing import with_descendants
from scripts.benchmarks.networks import cascades, edges_of, f1, network, true_edges
from tests.support.processes import summary


def rows_and_words(events, *arguments):
    """The rows, and all that was said."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", hd.FitWarning)
        rows = hd.graph(events, *arguments).to_pylist()
    return rows, " ".join(str(each.message) for each in said)


def pair(seed=0):
    return hd.simulate(hd.Model([0.5, 0.3], [[[0.2, 0], [0.4, 0]]], [2], ["=a", "<b>"]), 2000, seed)


def test_q_values_are_benjamini_and_hochbergs():
    z = np.r_[12, np.random.default_rng(0).normal(2, 1, 40).clip(0.1)]
    allowances = np.where(np.arange(41) % 4 == 3, 0.2, 0.8)
    p = np.minimum(stats.norm.sf(z) / allowances, 1)
    expected = stats.false_discovery_control(np.r_[p, np.ones(49)])[:41]
    np.testing.assert_allclose(q_values(z, allowances, 90, 10)[1:], expected[1:])
    lone = q_values(np.array([3.5, 0]), np.full(2, 0.8), 90, 10)
    assert lone[0] == pytest.approx(stats.norm.sf(3.5) / 0.8 * 90 * 10)


def test_two_nodes_have_an_edge_one_way():
    (edge, back), said = rows_and_words(pair())
    assert (edge["source"], edge["target"], edge["sign"]) == ("=a", "<b>", 1) and not said
    assert edge["q_value"] <= edge["q_directed"] < 1e-6 and back["q_directed"] > 0.05
    assert edge["lower"] < 0.4 < edge["upper"] and edge["upper"] - edge["lower"] < 0.25
    delays = [rows_and_words(pair(seed))[0][0]["delay"] for seed in range(1, 6)]
    assert np.mean([edge["delay"], *delays]) == pytest.approx(np.log(2) / 2, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        "two drives",
        "a cycle with unequal phases",
        "bursts",
        "refractory nodes",
        "delayed responses",
        "quick and delayed edges together",
        "unequal sequences",
        "gaps",
        "inhibition",
    ],
)
def test_a_nuisance_makes_no_edge_and_hides_few(kind):
    rows, said = rows_and_words(network(kind, 0, has_edges=False)[0])
    assert len(rows) == 56 and not edges_of(rows, "q_directed")
    assert ("hidden drive" in said) == ("drive" in kind) and ("left out" in said) == (
        kind == "gaps"
    )
    events, alpha = network(kind, 0, has_edges=True)
    rows, said = rows_and_words(events)
    assert f1(edges_of(rows, "q_directed"), true_edges(alpha)) >= 0.85 and "neighbours" not in said


@pytest.mark.slow
def test_an_inhibitions_alpha_is_the_events_that_it_takes_away():
    ratios = []
    for events, alpha in (network("inhibition", seed, has_edges=True) for seed in range(5)):
        rows = [(r["alpha"], alpha[r["target"], r["source"]]) for r in rows_and_words(events)[0]]
        ratios += [found / true for found, true in rows if true < 0]
    assert np.mean(ratios) == pytest.approx(1, rel=0.2)


def test_ties_that_are_not_jittered_show_no_inhibition():
    random = np.random.default_rng(0)
    time, node = np.repeat(random.integers(0, 90_000, 9000), 2), np.repeat(np.arange(9000) % 3, 2)
    rows, said = rows_and_words(hd.Events.from_arrays(time, node))
    assert "repeat another" in said and not edges_of(rows, "q_value")


def batches(random):
    tied = np.repeat(random.uniform(0, 3000, 60), 10)
    return np.r_[random.uniform(0, 3000, 6000), tied], np.r_[random.integers(0, 4, 6000), [4] * 600]


def staggered(random):
    node, start = random.integers(0, 8, 8000), random.uniform(0, 7000, 8)
    windows = {"node": np.arange(8), "start": start, "end": start + 3000}
    return start[node] + random.uniform(0, 3000, 8000), node, {"windows": windows}


def short_sequences(random):
    sequence = np.repeat(np.arange(3000), random.poisson(random.gamma(0.5, 8, 3000)))
    return (
        random.uniform(0, 10, len(sequence)),
        random.integers(0, 5, len(sequence)),
        {"sequence": sequence},
    )


@pytest.mark.slow
@pytest.mark.parametrize("draw", [batches, staggered, short_sequences])
def test_awkward_records_of_independent_nodes_have_no_association(draw):
    false = 0
    for seed in range(5):
        time, node, *given = draw(np.random.default_rng(seed))
        rows = rows_and_words(hd.Events.from_arrays(time, node, **dict(*given)))[0]
        false += len(edges_of(rows, "q_value"))
        assert rows and max(row["upper"] for row in rows) < 1000
    assert false <= 1


def test_one_nodes_batches_do_not_hide_anothers_edge():
    events = pair()
    time, node = np.r_[events.time, [5.0] * 500], np.r_[events.node, [2] * 500]
    assert edges_of(rows_and_words(hd.Events.from_arrays(time, node))[0], "q_directed") == {
        (0, 1, 1)
    }


def test_links_in_any_form(tmp_path):
    events = hd.Events.from_arrays([1, 2, 3], sequence=list("abc"))
    (file := tmp_path / "links.csv").write_text("a,b\nb,c\n")
    rows = [("a", "b"), ("b", "c")]
    dicts = [dict(zip(("sequence", "neighbour"), row, strict=True)) for row in rows]
    for given in (
        file,
        [file],
        rows,
        set(rows),
        np.array(rows),
        dicts,
        pa.Table.from_pylist(dicts),
    ):
        assert Neighbours.read(given, events).links.tolist() == [[0, 1], [1, 0], [1, 2], [2, 1]]
    file.write_text("1,2\n")
    numbered = hd.Events.from_arrays([1, 2, 3], sequence=[0, 1, 2])
    assert Neighbours.read(file, numbered).links.tolist() == [[1, 2], [2, 1]]


def test_edges_both_ways_are_associations():
    events, alpha = network("equal edges both ways", 0, has_edges=True)
    rows, said = rows_and_words(events)
    assert f1(edges_of(rows, "q_value"), true_edges(alpha)) > 0.9 and "both ways" in said


@pytest.mark.slow
@pytest.mark.parametrize("nodes", [30, 70])
def test_cascades(nodes):
    events, alpha = cascades(0, True, nodes)
    rows, said = rows_and_words(events)
    assert f1(edges_of(rows, "q_value"), true_edges(alpha)) > 0.93 and "skipped" in said
    assert {row["q_directed"] for row in rows} == {None} and ("screen" in said) == (nodes > 64)


def linked():
    """Six devices in a ring. Alarm 0 sets off alarm 1 on both neighbours, and never at home."""
    random, ring = np.random.default_rng(0), np.roll(np.eye(6), 1, axis=0)
    alpha = np.kron(ring + ring.T, [[0, 0, 0], [0.2, 0, 0], [0, 0, 0]])
    alpha += np.kron(np.eye(6), [[0, 0, 0], [0, 0, 0], [0, 0.3, 0]])
    first = random.uniform(0, 20_000, 6000), random.integers(0, 18, 6000)
    time, node, _ = with_descendants(random, *first, alpha, 0.5, 20_000)
    return hd.Events.from_arrays(time, node % 3, node // 3, 0, 20_000)


@pytest.mark.slow
def test_neighbours(tmp_path):
    events, links = linked(), [(n, (n + 1) % 6) for n in range(6)]
    rows, said = rows_and_words(events)
    assert edges_of(rows, "q_directed") == {(1, 2, 1)} and "neighbours=" in said
    (file := tmp_path / "links.csv").write_text(
        "from;to\n" + "".join(f"{a};{b}\n" for a, b in [*links, (0, 9)])
    )
    for given in (links, file, "all"):
        rows, said = rows_and_words(events, given)
        assert edges_of(rows, "q_directed") == {(0, 1, 1), (1, 2, 1)}
        edges = {(row["source"], row["target"]): row["alpha"] for row in rows}
        assert given == "all" or [edges[0, 1], edges[1, 2]] == pytest.approx([0.2, 0.3], abs=0.03)
        assert ("no events" in said) == (given is file) and "neighbours=" not in said


@pytest.mark.parametrize(
    ("events", "neighbours", "words"),
    [
        (lambda: hd.Events.from_arrays([1, 2, 3]), None, "two nodes"),
        (lambda: hd.Events.from_arrays([1, 1], [0, 1], start=0, end=2), None, "after another"),
        (lambda: hd.Events.from_arrays([1, 1, 2], [0, 1, 0], ties="ordered"), None, "ordered"),
        (pair, "all", "only one"),
        (linked, [], "No row of neighbours"),
        (linked, [1, 2, 3], "two labels"),
        (linked, [("x", "y")], "No row of neighbours"),
        (linked, {"a": [0], "b": [1], "c": [2]}, "sequence"),
    ],
)
def test_what_cannot_be_tested_is_refused(events, neighbours, words):
    with pytest.raises(hd.InputError, match=words):
        hd.graph(events(), neighbours)


def test_what_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr("hawkes_dist.cluster.group.room_on", lambda _: machine.Room(2**29, None))
    with pytest.raises(hd.InputError, match="on each worker"):
        hd.graph(pair())


@pytest.mark.parametrize("seed", range(8))
def test_a_few_events_give_a_table_with_no_edge(seed):
    random, size = np.random.default_rng(seed), 3 + 6 * seed
    time, node = random.uniform(0, 50, size).round(seed % 3), np.arange(size) % 3
    events = hd.Events.from_arrays(time, node, np.arange(size) // 9, 0, 50, nodes=range(4))
    rows = rows_and_words(events)[0]
    assert len(rows) <= 6 and not edges_of(rows, "q_value")
    assert all(row["lower"] <= row["alpha"] <= row["upper"] for row in rows)


@pytest.mark.slow
def test_the_command_on_a_file_and_on_prepared_events(cli):
    pq.write_table(pair().to_table(), "e.parquet")
    printed, page = cli("graph", "e.parquet", "out=g"), Path("g/graph.html").read_text()
    assert "1 of those with q_directed" in printed and "=a" in printed
    assert page.count("<img") == 2 and "&lt;b&gt;" in page and "<b>" not in page
    assert "overwrite=true" in cli("graph", "e.parquet", "out=g", code=2)
    assert "folder" in cli("graph", "e.parquet", "out=g.csv", code=2)
    first = pyarrow.csv.read_csv("g/graph.csv")
    cli("prepare", "e.parquet", "out=prepared")
    cli("graph", "prepared", "out=g", "overwrite=true", "report=false")
    second = pyarrow.csv.read_csv("g/graph.csv")
    assert first["source"].to_pylist() == ["'=a", "<b>"] and not Path("g/graph.html").exists()
    np.testing.assert_allclose(first["alpha"], second["alpha"])
    pq.write_table(
        pa.table({"time": np.arange(99.0) ** 1.1, "node": np.arange(99) // 50}), "none.parquet"
    )
    cli("graph", "none.parquet", "out=none")
    assert "no edge to draw" in Path("none/graph.html").read_text()


@pytest.mark.slow
def test_auto_gives_its_edges_the_same_q_values(cli):
    pq.write_table(pair().to_table(), "e.parquet")
    events = hd.read_events("e.parquet")
    edge = rows_and_words(events)[0][0]
    assert "1 of the 1 between nodes have q_directed" in cli(
        "fit", "e.parquet", "auto=true", "out=a"
    )
    assert summary("a")["q_values"] == [
        {name: edge[name] for name in ("source", "target", "q_value", "q_directed")}
    ]
    hd.write_report("python.html", hd.fit(events, auto=True), events)
    assert all(
        "<th>q_directed" in Path(page).read_text() for page in ("a/report.html", "python.html")
    )
    assert "hawkes-dist graph" in cli("fit", "e.parquet", "penalty=auto", "report=false", "out=b")


@pytest.mark.slow
def test_synapses(public_data):
    true = pyarrow.csv.read_csv(public_data / "spikes_true_edges.csv").to_pylist()
    rows = rows_and_words(hd.read_events(public_data / "spikes.parquet", "time", "node"))[0]
    assert f1(edges_of(rows, "q_directed"), {(*row.values(), 1) for row in true}) >= 0.7
