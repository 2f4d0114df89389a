"""Disturbs two-worker fits at random moments. It kills actors, coordinators and drivers, some in
the middle of writing a checkpoint; makes workers hang or fail as a GPU would; and takes the object
store away. Every fit must end within 1e-6 per event of an undisturbed one."""

import argparse
import json
import os
import random
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil

import hawkes_dist as hd
from hawkes_dist.cluster.ray.runtime import Runtime
from hawkes_dist.experiments import workloads
from hawkes_dist.io import documents
from hawkes_dist.io.files import Location
from tests.support.processes import ROOT, finished, named, started, steps_taken, wait_for
from tests.support.store import CREDENTIALS, running_store

EVENTS = 100_000
FAULTS = ["ShardActor", "Coordinator", "driver", "stuck", "device error"]
WRITING, OUTAGE = "driver, writing a checkpoint", "outage"


class LocalRun:
    faults = (*FAULTS, WRITING)

    def __init__(self, folder, number):
        self.file, self.out = Path(folder, "e.parquet"), Path(folder, str(number))

    def progress(self):
        return steps_taken(self.out)

    def is_over(self):
        return (self.out / "summary.json").exists()

    def strike(self, driver, chance):
        """Kill the driver while it writes a checkpoint, unless the fit ends first."""
        stale = self._drafts()
        while driver.poll() is None and not self.is_over():
            if self._drafts() - stale:
                driver.send_signal(signal.SIGSTOP)  # to see that the write is still under way
                if self._drafts() - stale:
                    driver.kill()
                    return True
                driver.send_signal(signal.SIGCONT)
        return False

    def _drafts(self):
        return set(self.out.glob(".hawkes-dist/*draft/checkpoints"))


class StoredRun:
    faults = (*FAULTS, OUTAGE, OUTAGE)

    def __init__(self, store, number):
        self.file, self.out, self._store = store.uri("e.parquet"), store.uri(str(number)), store
        store.requests.clear()

    def progress(self):
        return self._written(".npz")

    def is_over(self):
        return bool(self._written("summary.json"))

    def strike(self, driver, chance):
        """Have the store refuse everything for some seconds."""
        self._store.fails = lambda method, path: True
        time.sleep(chance.uniform(2, 6))
        self._store.fails = lambda method, path: False
        return True

    def _written(self, ending):
        return sum(verb == "PUT" and path.endswith(ending) for verb, path in self._store.requests)


def strike(fault, driver, run, chance):
    """Whether it happened. A fit may finish first."""
    time.sleep(chance.uniform(0, 0.15))
    if driver.poll() is not None or run.is_over():
        return False
    if fault in (WRITING, OUTAGE):
        return run.strike(driver, chance)
    title = "ray::Coordinator" if fault == "Coordinator" else "ray::ShardActor"
    try:
        victim = chance.choice([driver] if fault == "driver" else named(os.getpid(), title))
        if fault in ("stuck", "device error"):
            Path(os.environ["HAWKES_DIST_FAULTS"], str(victim.pid)).write_text(fault)
            victim.wait(120)  # until it is replaced
        else:
            victim.kill()
    except (IndexError, psutil.NoSuchProcess):
        return False
    return True


def disturbed_fit(words, run, done, wanted, chance):
    while True:
        with started("fit", run.file, *words, f"out={run.out}", "resume=true") as driver:
            while done.total() < wanted and driver.poll() is None:
                taken = run.progress()
                wait_for(
                    lambda taken=taken: run.progress() > taken + 1 or driver.poll() is not None
                )
                if not strike(fault := chance.choice(run.faults), driver, run, chance):
                    break
                done[fault] += 1
                if fault.startswith("driver"):
                    driver.wait()
            if driver.returncode != -signal.SIGKILL:
                finished(driver)
                return json.loads((Location.of(run.out) / "summary.json").read())["log_likelihood"]


def disturbed_fits(folder, store, wanted, chance):
    """Returns how far each is from the undisturbed fit, an event."""
    import ray

    table, done, gaps = workloads.make("districts", EVENTS)[0].to_table(), Counter(), []
    for file in (f"{folder}/e.parquet", store.uri("e.parquet")):
        documents.write_parquet(Location.of(file), table)
    expected = hd.fit(hd.read_events(f"{folder}/e.parquet"), 3).log_likelihood
    words = "model.kernels=3 report=false checkpoint_seconds=0 cluster.retries=99 cluster.workers=2"
    words += " cluster.threads=1 cluster.timeout=8"
    words += f" cluster.address={ray.get_runtime_context().gcs_address}"
    while done.total() < wanted:
        run = StoredRun(store, len(gaps)) if len(gaps) % 2 else LocalRun(folder, len(gaps))
        gaps.append(
            abs(disturbed_fit(words.split(), run, done, wanted, chance) - expected) / EVENTS
        )
        print(f"fit {len(gaps)}: off by {gaps[-1]:.0e} an event; so far: {dict(done)}", flush=True)
    return gaps


def main():
    parser = argparse.ArgumentParser("scripts/chaos", description=__doc__)
    parser.add_argument("--kills", type=int, default=100, help="faults of any kind")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = f"{ROOT}/tests/support/faults:{ROOT}"
        os.environ |= CREDENTIALS | {"HAWKES_DIST_FAULTS": folder, "PYTHONPATH": path}
        runtime = Runtime(None, in_job=False)
        with running_store() as store:
            gaps = disturbed_fits(folder, store, arguments.kills, random.Random(arguments.seed))
        runtime.release()
    lost = sum(gap > 1e-6 for gap in gaps)
    print(
        f"{arguments.kills} faults in {len(gaps)} fits; {lost} lost; worst {max(gaps):.0e} an event"
    )
    return bool(lost)


if __name__ == "__main__":
    raise SystemExit(main())
