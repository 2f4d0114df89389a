from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest

import hawkes_dist as hd
from hawkes_dist.cluster.ray import runtime
from hawkes_dist.cluster.ray.placement import (
    Demand,
    assign_ranks,
    demand_for,
    next_demand,
    share_of,
)
from hawkes_dist.options.cluster_options import ClusterOptions, ComputeOptions
from tests.support.processes import wait_for

MIXED = [{"CPU": 4}, {"CPU": 8, "GPU": 2}, {"CPU": 8, "GPU": 1}]
CPUS = [{"CPU": 0}, {"CPU": 8}, {"CPU": 4}]


@pytest.mark.parametrize(
    ("options", "nodes", "shrink", "expected"),
    [
        ({"workers": None}, MIXED, False, Demand(3, 1, 1)),
        ({"workers": None}, CPUS, False, Demand(1, 8, 0)),
        ({"workers": 3}, CPUS, False, Demand(3, 4, 0)),
        ({"workers": 5, "compute": ComputeOptions(device="cpu")}, MIXED, False, Demand(5, 4, 0)),
        ({"workers": 8}, MIXED, True, Demand(3, 1, 1)),
        (
            {"workers": 8, "autoscale": True, "compute": ComputeOptions(device="cuda")},
            CPUS,
            False,
            Demand(8, 1, 1),
        ),
    ],
)
def test_demand(options, nodes, shrink, expected):
    assert demand_for(ClusterOptions(**options), nodes, shrink) == expected


@pytest.mark.parametrize(
    ("options", "nodes", "free", "fits", "expected"),
    [
        ({}, MIXED, {"CPU": 20, "GPU": 3}, 5, (1, 1, 3)),
        ({}, [{"CPU": 32, "GPU": 8}], {"CPU": 32, "GPU": 8}, 3, (2, 1, 3)),
        ({}, MIXED, {"CPU": 19, "GPU": 2}, 3, (1, 1, 2)),
        ({}, [{"CPU": 8, "GPU": 8}] * 8, {"CPU": 1, "GPU": 1}, 200, (4, 1, 16)),
        ({}, CPUS, {"CPU": 12}, 3, (1, 4, 3)),
        ({"workers": 4}, CPUS, {"CPU": 12}, 9, (4, 1, 3)),
        ({}, CPUS, {}, 3, (1, 4, 3)),
        ({"autoscale": True, "compute": ComputeOptions(device="cuda")}, CPUS, {}, 4, (1, 1, 4)),
    ],
)
def test_a_sweep_shares_what_is_free(options, nodes, free, fits, expected):
    each, at_once = share_of(ClusterOptions(**{"workers": None} | options), nodes, free, fits)
    assert (each.workers, each.compute.threads, at_once) == expected


def test_what_a_cluster_cannot_give_is_refused():
    with pytest.raises(hd.InputError, match="can give 3"):
        demand_for(ClusterOptions(workers=4), MIXED, False)
    with pytest.raises(hd.InputError, match="has no GPU"):
        demand_for(ClusterOptions(compute=ComputeOptions(device="cuda")), CPUS, False)


@pytest.mark.slow
def test_each_actor_gets_one_logical_gpu_and_sees_its_peers(monkeypatch, gpus):
    if gpus:
        pytest.skip("logical GPUs stand in only where there are no real ones")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    from ray.cluster_utils import Cluster

    from hawkes_dist.cluster.ray.actor_group import ActorGroup
    from hawkes_dist.cluster.ray.runtime import Runtime

    cluster = Cluster(
        True, head_node_args={"num_cpus": 2, "num_gpus": 2, "include_dashboard": False}
    )
    try:
        cluster.add_node(num_cpus=1, num_gpus=1)
        on_gpus = ClusterOptions(workers=None, compute=ComputeOptions(device="cuda"))
        group = ActorGroup(on_gpus, Runtime(cluster.address, in_job=False))
        try:
            with pytest.raises(hd.InputError, match=r"CPU-only build|cannot use it"):
                group.rebuild()
            assignments = assign_ranks(identities := group.identities)
            with pytest.warns(hd.FitWarning, match="Using the CPU"):
                group.release()
                fit = hd.fit(hd.Events.from_arrays([1, 2, 2.1]), address=cluster.address)
        finally:
            group.close()
    finally:
        cluster.shutdown()
    assert len({(worker["node"], *worker["gpus"]) for worker in identities}) == 3
    assert fit.backend == "cpu"
    assert sorted(
        (assignment.environment["CUDA_VISIBLE_DEVICES"], assignment.device)
        for assignment in assignments
    ) == [
        ("0", "cuda:0"),
        ("0,1", "cuda:0"),
        ("0,1", "cuda:1"),
    ]


def test_a_group_that_has_lost_its_last_node_waits_for_another():
    on_gpus = ClusterOptions(workers=2, compute=ComputeOptions(device="cuda"))
    assert next_demand(on_gpus, CPUS, None, False, shrink=True) is None
    assert next_demand(ClusterOptions(workers=2), CPUS[:1], None, False, shrink=True) is None
    assert next_demand(on_gpus, MIXED, None, False, shrink=True) == Demand(2, 1, 1)


def test_gpus_that_an_autoscaler_brings_are_taken():
    options = ClusterOptions(workers=None, autoscale=True)
    first = next_demand(options, CPUS[:1], None, False, shrink=False)
    assert first == Demand(1, 1, 0) == next_demand(options, CPUS, first, True, shrink=False)
    assert next_demand(options, MIXED, first, True, shrink=False) == Demand(3, 1, 1)


def test_a_fit_on_gpus_waits_for_gpus_and_does_not_move_to_the_heads_cpus(monkeypatch):
    import ray

    from hawkes_dist.cluster.ray import actor_group

    clusters = iter([CPUS, CPUS, MIXED, MIXED])
    monkeypatch.setattr(ray.util, "placement_group", asked := Mock())
    monkeypatch.setattr(actor_group, "FitMetrics", Mock())
    monkeypatch.setattr(actor_group.time, "sleep", Mock())
    group = actor_group.ActorGroup(ClusterOptions(workers=2), Mock(nodes=clusters.__next__))
    group._on_gpus = True
    assert group._reserve(shrink=True) == Demand(2, 1, 1)
    asked.assert_called_once_with([{"CPU": 1, "GPU": 1}] * 2)


@pytest.mark.slow
def test_a_head_with_no_cores_waits_for_the_workers_that_are_asked_for():
    """As on the KubeRay manifest, with the test for its autoscaler."""
    import ray
    from ray.cluster_utils import Cluster

    cluster = Cluster(True, head_node_args={"num_cpus": 0, "include_dashboard": False})
    try:
        with ThreadPoolExecutor(1) as beside:
            events = hd.Events.from_arrays([1, 2, 2.1])
            fit = beside.submit(hd.fit, events, workers=None, address=cluster.address)
            wait_for(
                lambda: fit.done() or (ray.is_initialized() and ray.util.placement_group_table())
            )
            cluster.add_node(num_cpus=1, wait=False)
            assert fit.result(120).workers == 1
    finally:
        cluster.shutdown()


def test_so_does_a_sweep():
    each, at_once = share_of(ClusterOptions(workers=None), CPUS[:1], {}, 4)
    assert each.autoscale and at_once == 4


def test_a_ray_that_does_not_start_in_time_is_one_message():
    ray = Mock(exceptions=Mock(AuthenticationError=PermissionError))
    ray.init.side_effect = Exception("The current node timed out during startup.")
    with pytest.raises(hd.ClusterError, match="Ray did not start"):
        runtime._connect(ray, "auto", 1)
