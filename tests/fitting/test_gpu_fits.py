"""Whole fits on the GPU backends, against those on the CPU's."""

import subprocess
import sys

import numpy as np
import pytest

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from tests.support import marked
from tests.support.objectives import search_for_edges
from tests.support.processes import ROOT
from tests.support.wider import seasonal

pytestmark = pytest.mark.slow


def both(events, **options):
    return [hd.fit(events, backend=name, **options) for name in ("cpu", "torch")]


def test_auto_makes_the_same_choices():
    expected, found = both(seasonal().split(0.25)[0], auto=True)
    assert found.backend == "torch"
    assert [t["tried"] for t in found.trials] == [t["tried"] for t in expected.trials]
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=0.01)
    worths = [hd.evidence(fit.model)["worth"] for fit in (found, expected)]
    np.testing.assert_allclose(*worths, rtol=0.01)


def test_etas_is_the_same():
    expected, found = both(marked.catalogue(600), kernel_shape="power_law")
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=0.01)


def test_a_search_finds_the_same_graph(monkeypatch):
    search_for_edges(monkeypatch)
    events = hd.simulate(workloads.wide(200, np.random.default_rng(0)), events=20_000)
    expected, found = (set(fit.model._weights().edges.flat) for fit in both(events, penalty="auto"))
    assert len(expected) > 200 and len(expected ^ found) < 0.02 * len(expected)


# One M² array of doubles would take 29 GB. The interpreter takes long over each busy node, and
# no longer over a wide program than over a narrow one.
_MASKED = r"""
import re, sys, numpy as np, hawkes_dist as hd
from hawkes_dist.scan.gpu.sparse import links_triton
links_triton.RUN, links_triton.RUNS = (16, 128) if sys.argv[2] != "0" else (4, 2**16)
nodes, random = np.arange(60_000), np.random.default_rng(0)
busy = np.array([0, 1, 2, 59_998, 59_999])
events = hd.Events.from_arrays(random.random(99), random.choice(busy, 99), nodes=nodes)
mask = {"source": nodes, "target": np.roll(nodes, 1)}
options = {"mask": mask, "decays": [9.0], "learn_decays": False, "solver": "adam", "epochs": 1}
found = [hd.fit(events, backend=name, **options).log_likelihood for name in (sys.argv[1], "cpu")]
print(*found, re.search(r"VmHWM:\s+(\d+)", open("/proc/self/status").read())[1])
"""


@pytest.mark.parametrize("backend", ["torch", "triton"])
def test_a_masked_fit_of_60_000_nodes_holds_no_matrix(backend, gpus):
    line = [sys.executable, "-W", "ignore", "-c", _MASKED, backend, str(gpus)]
    found, expected, kilobytes = map(float, subprocess.check_output(line, cwd=ROOT).split())
    assert found == pytest.approx(expected, rel=1e-9)
    assert kilobytes < 6e6
