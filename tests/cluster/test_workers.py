"""Real actors on a private Ray."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from hawkes_dist.analysis import alignment
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.evaluation import evaluate_on
from hawkes_dist.analysis.inference.uncertainty import errors_of
from hawkes_dist.analysis.residual_replay import with_residuals
from hawkes_dist.cluster.ray.runtime import Runtime
from hawkes_dist.cluster.session import Session
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.recovery import errors
from hawkes_dist.fitting.api import Fitting
from hawkes_dist.fitting.setup.starting_options import with_start_checked
from hawkes_dist.likelihood.operations import CurvaturePass, EvidencePass, GradientPass, SearchPass
from hawkes_dist.network.api import graph_of
from hawkes_dist.options.cluster_options import ClusterOptions, ComputeOptions
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors
from hawkes_dist.scan.search import Query
from scripts.benchmarks.answers import with_nuisance
from scripts.benchmarks.networks import network
from tests.support.analyses import CASES, assert_alike, everything
from tests.support.definition import assert_same, awkward, by_definition, evaluated, small_model
from tests.support.faults.injection import inject
from tests.support.gaps import Definition, gapped
from tests.support.levels import unequal_sequences
from tests.support.marked import catalogue, drawn
from tests.support.objectives import search_for_edges
from tests.support.products import ordinary, with_product
from tests.support.wider import seasonal

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", autouse=True)
def ray_stays_up():
    runtime = Runtime(None, in_job=False)
    yield
    runtime.release()


def group_of(workers, backend):
    return Session(ClusterOptions(workers=workers, compute=ComputeOptions(backend=backend)))


@pytest.fixture(scope="module")
def two_cpus():
    """Workers take seconds to start, so the tests that do not harm them share them."""
    with group_of(2, "cpu") as session:
        yield session


@pytest.fixture(scope="module")
def two_of_torch(gpus):
    with group_of(min(2, gpus or 2), "torch") as session:
        yield session


def both_fits(session, events, **options):
    """In this process, and on the workers."""
    together = Fitting(session, events, with_start_checked(FitOptions(**options))).run()
    assert together.workers == session.options.workers
    return hd.fit(events, backend=session.options.compute.backend, **options), together


def hard_cuts():
    time = np.r_[np.arange(5), np.full(40, 7), 8, 9]  # one tie group covers most would-be cuts
    yield hd.Events.from_arrays(time, np.arange(47) % 3), small_model()
    yield hd.Events.from_arrays([1.0], [2], nodes=range(3), end=2), small_model()
    yield from map(awkward, range(8))


@pytest.mark.parametrize("workers", [2, 5])
def test_any_number_of_workers_gives_one_answer(workers, two_cpus):
    with nullcontext(two_cpus) if workers == 2 else group_of(workers, "cpu") as session:
        for events, model in hard_cuts():
            session.hold(events)
            value, gradient = evaluate_on(session, events, model, True)
            found = value, gradient.mu, gradient.alpha, gradient.gamma
            assert_same(found, evaluated(events, model, backend="cpu"), model, 1e-11)
            assert_same(found, by_definition(events, model), model)


@pytest.mark.filterwarnings("ignore:Tied times")
def test_analyses_on_two_workers_are_those_of_one_process(two_cpus):
    for case in CASES:
        model, events = case(1)
        assert_alike(*(everything(Analysis(model, events, on)) for on in (two_cpus, None)))
    events = seasonal()
    model = hd.fit(events, covariates={"time": [0, 900, 1500], "on": [0, 1, 0]}).model
    found, expected = errors_of(model, events, two_cpus), hd.standard_errors(model, events)
    assert "effect of on" in found["parameter"].to_pylist()
    np.testing.assert_allclose(found["std_error"], expected["std_error"], rtol=1e-5)


@pytest.mark.parametrize("group", ["two_cpus", "two_of_torch"])
@pytest.mark.parametrize("by_node", [False, True])
def test_windows_on_two_workers_match_their_definition(by_node, group, request):
    session = request.getfixturevalue(group)
    events, model, rows = gapped(5, by_node, baseline="product", marked=True)
    defined = Definition(events, model, rows)
    session.hold(events)
    assert evaluate_on(session, events, model, True)[0] == pytest.approx(defined.log_likelihood())
    parts = with_residuals(
        Analysis(model, events, session), lambda found: [each.column() for each in found]
    )
    found = np.concatenate([column.drop_null() for part in parts for column in part])
    np.testing.assert_allclose(found, defined.residuals(), atol=1e-10)
    alone, together = both_fits(session, events, decays=[1.0], learn_decays=False)
    assert together.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-4)


def test_two_workers_find_the_same_gaps_and_trend(two_cpus):
    events, name, _ = with_nuisance(17, is_excited=True)
    alone, together = both_fits(two_cpus, events, auto=True)
    assert name == "growth and gaps" and together.mended.windows == alone.mended.windows
    assert together.chosen["baseline"] == alone.chosen["baseline"] != "constant"
    assert together.log_likelihood == pytest.approx(alone.log_likelihood, abs=0.01)


@pytest.mark.parametrize("group", ["two_cpus", "two_of_torch"])
def test_the_graph_on_two_workers_is_the_graph_on_one(group, request):
    kind, neighbours = ("unequal sequences", "all") if group == "two_cpus" else ("inhibition", None)
    events = network(kind, 0, has_edges=True)[0]
    together = graph_of(request.getfixturevalue(group), events, neighbours).table
    alone, together = (
        t.sort_by([("source", "ascending"), ("target", "ascending")])
        for t in (hd.graph(events, neighbours), together)
    )
    for name in alone.column_names:
        np.testing.assert_allclose(together[name], alone[name], rtol=1e-4, atol=1e-7)


def test_two_workers_report_on_a_file_and_write_its_rows(cli):
    pq.write_table(hd.simulate(small_model(), events=3000).to_table(), "e.parquet", 500)
    cli("fit", "e.parquet", "validation=0.2", "cluster.workers=2", "out=run")
    assert 'id="qq"' in Path("run/report.html").read_text()
    cli("residuals", "run", "cluster.workers=2", "out=parts/")
    cli("attribute", "run", "cluster.workers=2")
    model, events = hd.Model.load("run"), hd.read_events("e.parquet")
    assert len(list(Path("parts").glob("*.parquet"))) == 2
    np.testing.assert_allclose(
        pq.read_table("parts")["residual"], hd.residuals(model, events)["residual"], atol=1e-9
    )
    assert (
        pq.read_table("run/attribution.parquet")["parent"] == hd.attribute(model, events)["parent"]
    )
    assert not list(Path("run").rglob("*draft"))


def every_form():
    """Events, and a point: dense; with edges, factors and a product; and a marked power law."""
    for events, model in islice(hard_cuts(), 2):
        yield events, alignment.parameters_on(model, events._clock, (0, 0))
    random = np.random.default_rng(0)
    events = hd.Events.from_arrays(random.random(50), random.integers(70, size=50), nodes=range(70))
    yield (
        events,
        Parameters(np.ones((70, 1)), random.random(70**2), np.array([9.0]), Edges.every(1, 70)),
    )
    events, plain = ordinary(3)
    at = alignment.on_nonzero_edges(
        alignment.on_windows(with_product(events, plain, 3)[0], events)[1]
    )
    yield events, replace(at, factors=Factors(*random.random((2, at.slices, len(at.mu), 2))))
    events, _ = drawn(5, "earlier", size=40)
    nodes, marks = len(events.nodes), {"marks": events.mark, "mark_exponent": 0.8}
    model = hd.Model.from_power_law(np.ones(nodes), np.eye(nodes) / 2, 1, 1.1, 20, **marks)
    yield (
        events,
        alignment.folded(model, alignment.on_nonzero_edges(alignment.on_windows(model, events)[1])),
    )


@pytest.mark.parametrize("backend", ["torch", "triton"])
def test_two_gpu_workers_give_the_cpus_sums_for_every_form(backend, gpus, two_of_torch):
    def results(session, events, at):
        session.hold(events)
        found = [session.run(lambda group: group.evaluate(GradientPass(at))).buffer]
        if at.factors:
            for operation in (CurvaturePass(at), EvidencePass(at, 0.1, True)):
                found.append(session.run(partial(lambda op, group: group.evaluate(op), operation)))
        return found

    group = (
        nullcontext(two_of_torch) if backend == "torch" else group_of(min(2, gpus or 2), backend)
    )
    with group as together, Session.here() as alone:
        for form in every_form():
            for found, expected in zip(
                results(together, *form), results(alone, *form), strict=True
            ):
                np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11)
        events, at = next(every_form())
        at = replace(at, mu=at.mu / 100, alpha=0 * at.alpha)
        sums = Sums(HOST, at, True, results(alone, events, at)[0])
        together.hold(events)
        sparse = replace(at, alpha=at.alpha[:0], edges=Edges.none(len(at.mu)))
        listed = together.run(lambda group: group.evaluate(SearchPass(sparse, Query(1.0, 1.0))))
    rising = np.flatnonzero(sums.grad_alpha > np.tile(sums.exposure[0], 3))
    assert len(rising) and set(rising) <= set(listed.edges)


@pytest.mark.parametrize(
    ("group", "options"),
    [
        ("two_cpus", {"kernels": 3}),
        ("two_of_torch", {"penalty": "auto", "baseline": "periodic:24:3"}),
    ],
)
def test_a_fit_on_two_workers_is_the_fit_on_one(group, options, request):
    events = workloads.make("districts", 8000)[0]
    alone, together = both_fits(request.getfixturevalue(group), events, **options)
    assert together.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-6 * len(events))
    np.testing.assert_allclose(together.model.gamma, alone.model.gamma, rtol=1e-3)


def test_a_large_alpha_is_announced_on_the_device(two_of_torch):
    events = workloads.make("recovery-1000", 3000)[0]
    alone, together = both_fits(two_of_torch, events, solver="adam", epochs=2)
    assert together.log_likelihood == pytest.approx(alone.log_likelihood, rel=1e-10)


def test_two_workers_search_their_way_to_the_same_graph_and_fit_the_same_factors(
    two_cpus, monkeypatch
):
    events = workloads.wide_sequences(400)[0]
    alone, together = both_fits(two_cpus, events, rank=2, max_passes=25)
    assert together.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-3)
    search_for_edges(monkeypatch)
    alone, together = both_fits(two_cpus, events, penalty="auto")
    assert errors(together.model, alone.model)["F1"] == 1
    assert together.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-2)


def test_two_workers_find_the_same_levels(two_cpus):
    alone, together = both_fits(two_cpus, unequal_sequences(0.4)[0], components="sequence_levels")
    found, expected = (fit.model.components["sequence_levels"] for fit in (together, alone))
    np.testing.assert_allclose(found["level"], expected["level"], rtol=1e-3)


def test_auto_on_two_workers_is_auto_on_one(two_cpus):
    covariates = {"time": [0, 900, 1500], "node": [None, 0, 1], "on": [0, 1, 1]}
    alone, together = both_fits(two_cpus, seasonal(), auto=True, covariates=covariates)
    assert [t["tried"] for t in together.trials] == [t["tried"] for t in alone.trials]
    assert together.log_likelihood == pytest.approx(alone.log_likelihood, abs=0.01)
    for column in ("events", "worth"):
        found, expected = (hd.evidence(fit.model)[column] for fit in (together, alone))
        np.testing.assert_allclose(found, expected, rtol=0.01)


def test_etas_on_two_workers_is_etas_on_one(two_cpus):
    whole = catalogue()
    window = {"start": whole.time[12_000], "condition_on": "earlier"}  # past the first shard
    events = hd.Events.from_arrays(whole.time, mark=whole.mark, **window)
    alone, together = both_fits(two_cpus, events, kernel_shape="power_law")
    assert together.log_likelihood == pytest.approx(alone.log_likelihood, abs=0.01)
    assert together.model.power_law == pytest.approx(alone.model.power_law, rel=1e-3)


@pytest.mark.parametrize(
    ("faults", "said"),
    [(["stuck"], "stuck in one pass"), ([None, "stuck"], ""), ([None, "device error"], "")],
)
def test_a_worker_whose_device_hangs_or_fails_is_replaced(faults, said, caplog):
    events = workloads.make("districts", 3000)[0]
    with Session(
        ClusterOptions(
            workers=len(faults), timeout=6, address=gcs(), compute=ComputeOptions(threads=1)
        )
    ) as session:
        fitting = Fitting(session, events, FitOptions())
        session.run(lambda group: group.map(inject, faults))
        found = fitting.run()
    assert session.restarts == 1 and "Restarting" in caplog.text and said in caplog.text
    assert found.log_likelihood == pytest.approx(hd.fit(events).log_likelihood, abs=1e-2)


def gcs():
    import ray

    return ray.get_runtime_context().gcs_address


def test_the_private_ray_is_on_loopback():
    import ray

    assert [node["NodeManagerAddress"] for node in ray.nodes()] == ["127.0.0.1"]


def test_doctor(cli):
    printed = cli("doctor")
    assert "All checks passed" in printed and printed.count(" ok") >= 3 and "triton" in printed
