"""A head here, and a worker node in a network and mount namespace of its own, with a token."""

import json
import os
import re
import secrets
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from tests.support.processes import (
    family,
    finished,
    kill_family,
    named,
    run,
    started,
    steps_taken,
    summary,
    wait_for,
)

pytestmark = pytest.mark.slow

HEAD, NODE, DASHBOARD = "192.0.2.1", "192.0.2.2", "http://127.0.0.1:8265"
EVENTS = 100_000
FIT = "model.kernels=3", "report=false", "checkpoint_seconds=0", "cluster.device=cpu"


def shell(line):
    subprocess.run(line.split(), check=True)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    if (
        sys.platform != "linux"
        or os.geteuid()
        or set(psutil.net_if_addrs()) - {"lo", "sit0", "tunl0"}
    ):
        pytest.skip("needs a network namespace of its own, as scripts/test makes")
    folder, binaries = tmp_path_factory.mktemp("cluster"), Path(sys.executable).parent
    events = workloads.make("districts", EVENTS)[0]
    (folder / "head-only").mkdir()
    for name in ("e.parquet", "head-only/e.parquet"):
        pq.write_table(events.to_table(), folder / name, row_group_size=10_000)
    public = os.environ | {
        "PATH": f"{binaries}:{os.environ['PATH']}",
        "HOME": str(folder),
        "RAY_AUTH_MODE": "disabled",
    }
    public |= {
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    public |= {
        "RAY_health_check_period_ms": "1000",
        "RAY_health_check_initial_delay_ms": "0",
        "RAY_metrics_report_interval_ms": "500",
        "AWS_DEFAULT_REGION": "us-east-1",
    }
    environment = public | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    quiet = {"env": environment, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    # A node replaces its copy of a job's upload, so the two cannot share Ray's folder.
    hiding = f"mount -t tmpfs none {folder}/head-only && mkdir -p /tmp/ray"
    hiding += " && mount -t tmpfs none /tmp/ray && exec sleep infinity"
    processes = [subprocess.Popen(["unshare", "--net", "--mount", "sh", "-c", hiding])]
    try:
        wait_for(lambda: psutil.Process(processes[0].pid).name() == "sleep")
        inside = f"nsenter --target {processes[0].pid} --net --mount"
        shell(f"ip link add head type veth peer name node netns {processes[0].pid}")
        for prefix, link, address in (("", "head", HEAD), (inside, "node", NODE)):
            for words in (
                f"address add {address}/24 dev {link}",
                f"link set {link} up",
                "link set lo up",
            ):
                shell(f"{prefix} ip {words}")
        start = (
            f"{binaries}/ray start --block --num-cpus=2 --num-gpus=0 "
            "--object-store-memory=200000000 --node-ip-address="
        )
        processes.append(
            subprocess.Popen(
                f"{start}{HEAD} --head --port=6379 --metrics-export-port=8080".split(), **quiet
            )
        )
        processes.append(
            subprocess.Popen(f"{inside} {start}{NODE} --address={HEAD}:6379".split(), **quiet)
        )
        wait_for(lambda: alive_nodes(environment) == 2)
        expected = hd.fit(hd.read_events(folder / "e.parquet"), 3, backend="cpu").log_likelihood
        yield SimpleNamespace(
            folder=folder,
            public=public,
            environment=environment,
            nodes=processes[1:],
            expected=expected,
        )
    finally:
        for process in reversed(processes):
            kill_family(process.pid)
            process.wait()
        subprocess.run("ip link delete head".split(), capture_output=True)


def fetched(address, environment):
    token = {"Authorization": f"Bearer {environment['RAY_AUTH_TOKEN']}"}
    return urllib.request.urlopen(urllib.request.Request(address, headers=token))


def alive_nodes(environment):
    try:
        nodes = json.load(fetched(f"{DASHBOARD}/api/v0/nodes", environment))
        return sum(node["state"] == "ALIVE" for node in nodes["data"]["result"]["result"])
    except OSError:
        return 0


def metrics(environment):
    """Those of the newest job."""
    time.sleep(0.1)
    page = fetched(f"http://{HEAD}:8080/metrics", environment).read().decode()
    found = re.findall(r'^ray_hawkes_dist_(\w+?)(?:_1)?{.*job="(\w+)".*} (\S+)$', page, re.M)
    newest = max((job for _, job, _ in found), default=None)
    return {name: float(value) for name, job, value in found if job == newest}


def on(cluster, out, *words, file="e.parquet"):
    joined = f"cluster.address={HEAD}:6379", "cluster.workers=2"
    return started(
        "fit",
        file,
        *FIT,
        *joined,
        f"out={out}",
        *words,
        cwd=cluster.folder,
        env=cluster.environment,
    )


def assert_undisturbed(cluster, out, **fields):
    found = summary(cluster.folder / out)
    assert found["log_likelihood"] == pytest.approx(cluster.expected, abs=1e-6 * EVENTS)
    assert {name: found[name] for name in fields} == fields


def test_two_submitted_jobs_get_the_single_process_answer(cluster):
    settings, out = {"cwd": cluster.folder, "env": cluster.environment}, "a $(touch pwned); 'b'"
    assert "Submitted" in run(
        "submit",
        "e.parquet",
        *FIT,
        "cluster.workers=1",
        "cluster.threads=1",
        "out=first",
        "--detach",
        **settings,
    )
    # The second job's file and configuration are where only the head could see them.
    (cluster.folder / "head-only/conf/experiment").mkdir(parents=True)
    (cluster.folder / "head-only/conf/experiment/own.yaml").write_text(
        "# @package _global_\ncluster: {workers: 3}"
    )
    sent = "head-only/e.parquet", "--upload", "--config-dir=head-only/conf", "experiment=own"
    log = run("submit", *sent, *FIT, f"out={out}", **settings)
    assert "Strongest edges" in log and cluster.environment["RAY_AUTH_TOKEN"] not in log
    wait_for((cluster.folder / "first/summary.json").exists)
    assert_undisturbed(cluster, out, workers=3)
    assert_undisturbed(cluster, "first", workers=1)


def test_a_job_needs_the_token(cluster):
    for environment in (cluster.public, cluster.public | {"RAY_AUTH_TOKEN": "wrong"}):
        assert "refused the token" in run(
            "submit", "e.parquet", code=2, cwd=cluster.folder, env=environment
        )


def test_a_jobs_own_failure_is_its_exit_code(cluster):
    assert "the cluster can give 4" in run(
        "submit",
        "e.parquet",
        "cluster.workers=9",
        code=2,
        cwd=cluster.folder,
        env=cluster.environment,
    )


def test_a_path_that_a_worker_cannot_see_is_named(cluster):
    with on(cluster, "unseen", file="head-only/e.parquet") as process:
        assert f"cannot see {cluster.folder}/head-only/e.parquet" in finished(process, 2)


def test_a_worker_of_another_version_is_named(cluster):
    program = (
        "import hawkes_dist, sys; hawkes_dist.__version__ = '9.9'; "
        "from hawkes_dist.cli.main import main; sys.exit(main())"
    )
    line = [sys.executable, "-c", program, "fit", "e.parquet", f"cluster.address={HEAD}:6379"]
    ended = subprocess.run(
        line, cwd=cluster.folder, env=cluster.environment, capture_output=True, text=True
    )
    assert (
        ended.returncode == 2
        and f"has hawkes-dist {hd.__version__}, and this program has 9.9" in ended.stderr
    )


def test_input_and_output_on_s3(cluster):
    from moto.server import ThreadedMotoServer
    from pyarrow import fs

    (server := ThreadedMotoServer(HEAD, 5055, verbose=False)).start()
    try:
        address = {"endpoint_override": f"{HEAD}:5055", "scheme": "http", "region": "us-east-1"}
        store = fs.S3FileSystem(
            access_key="test", secret_key="test", allow_bucket_creation=True, **address
        )
        store.create_dir("bucket")
        fs.copy_files(
            str(cluster.folder / "e.parquet"), "bucket/in/e.parquet", destination_filesystem=store
        )
        query = "?" + "&".join(f"{name}={value}" for name, value in address.items())
        with on(
            cluster,
            f"s3://bucket/run{query}",
            "checkpoint_seconds=1",
            file=f"s3://bucket/in/*.parquet{query}",
        ) as process:
            assert "read here" not in finished(process)
        (cluster.folder / "s3").mkdir()
        fs.copy_files("bucket/run", str(cluster.folder / "s3"), source_filesystem=store)
    finally:
        server.stop()
    assert_undisturbed(cluster, "s3")
    assert (
        len(hd.Model.load(cluster.folder / "s3").gamma) == 3
        and steps_taken(cluster.folder / "s3") > 10
    )


def test_each_member_that_dies_or_freezes_is_replaced(cluster):
    faults = [("ShardActor", "kill"), ("Coordinator", "kill"), ("ShardActor", "suspend")]
    with on(cluster, "replaced", "cluster.heartbeat=4") as process:
        taken = 4
        for title, fault in faults:
            # Two more steps may have been on their way, and the third is the new workers'.
            wait_for(lambda taken=taken: steps_taken(cluster.folder / "replaced") > taken + 2)
            members = [m for node in cluster.nodes for m in named(node.pid, f"ray::{title}")]
            getattr(members[-1], fault)()
            taken = steps_taken(cluster.folder / "replaced")
        assert finished(process).count("Restarting the workers") == 3
    assert_undisturbed(cluster, "replaced", restarts=3)


def test_retries_run_out_and_a_killed_driver_resumes_on_other_workers(cluster):
    with on(cluster, "killed", "cluster.retries=0") as process:
        wait_for(lambda: steps_taken(cluster.folder / "killed") > 4)
        named(cluster.nodes[1].pid, "ray::ShardActor")[0].kill()
        assert "Gave up after 0 restarts" in finished(process, 1)
    taken = steps_taken(cluster.folder / "killed")
    with on(cluster, "killed", "resume=true") as process:
        wait_for(lambda: steps_taken(cluster.folder / "killed") > taken + 4)
        process.kill()
    assert "Resuming from pass" in run(
        "fit", "e.parquet", *FIT, "out=killed", "resume=true", cwd=cluster.folder
    )
    assert_undisturbed(cluster, "killed", workers=1)


@pytest.mark.parametrize(("number", "workers"), [(signal.SIGINT, 2), (signal.SIGTERM, 1)])
def test_a_signal_saves_a_checkpoint_and_leaves_no_process(cluster, number, workers):
    out = cluster.folder / f"signal-{number}"
    words = "fit", cluster.folder / "e.parquet", *FIT, f"out={out}", "checkpoint_seconds=999"
    with started(*words, f"cluster.workers={workers}", start_new_session=True) as process:
        wait_for(lambda: steps_taken(out) > 4)
        processes = family(process.pid)
        os.killpg(process.pid, number)  # as a terminal does
        assert "with a checkpoint" in finished(process, 128 + number)
    wait_for(
        lambda: not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in processes),
        15,
    )
    assert "Resuming from pass" in run(*words, "resume=true")
    assert_undisturbed(cluster, out)


def test_a_second_signal_stops_a_fit_that_waits_for_its_workers(cluster):
    with on(cluster, "twice") as process:
        wait_for(lambda: steps_taken(cluster.folder / "twice") > 2)
        frozen = next(m for node in cluster.nodes for m in named(node.pid, "ray::ShardActor"))
        frozen.suspend()
        for _ in range(2):
            time.sleep(1.5)
            process.terminate()
        assert "Stopped at once" in finished(process, 128 + signal.SIGTERM)
    kill_family(frozen.pid)


def test_a_sweep_runs_side_by_side_goes_on_past_a_failure_and_resumes(cluster):
    words = "--multirun", "cluster.workers=1", "model.mask=null,no-such-mask.csv,null"
    runs = [cluster.folder / "sweep" / name for name in "02"]
    with on(cluster, "sweep", *words) as process:
        wait_for(lambda: all(steps_taken(out) for out in runs))
        assert not any((out / "summary.json").exists() for out in runs)
        for member in family(process.pid):  # as `ray job stop` does
            with suppress(psutil.NoSuchProcess):
                member.terminate()
        log = finished(process, 128 + signal.SIGTERM)
    assert "3 at a time" in log and log.count("with a checkpoint") == 2
    with on(cluster, "sweep", *words, "resume=true") as process:
        log = finished(process, 2)
    assert "[2] Resuming from pass" in log and "1 of 3 runs failed" in log
    assert (cluster.folder / "sweep/table.csv").read_text().count("\n") == 3
    for out in runs:
        assert_undisturbed(cluster, out, workers=1)


def test_a_lost_node_leaves_fewer_workers(cluster):
    """Last, since the node does not come back."""
    with on(cluster, "shrunk", "cluster.workers=3") as process:
        wait_for(lambda: steps_taken(cluster.folder / "shrunk") > 8)
        kill_family(cluster.nodes[1].pid)
        shown = wait_for(
            lambda: len(found := metrics(cluster.environment)) == 4 and found["restarts"] and found
        )
        finished(process)
    assert shown["passes"] > 8 and shown["events_per_second"] > 0 > shown["log_likelihood"]
    assert_undisturbed(cluster, "shrunk", workers=2)
