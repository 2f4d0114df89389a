"""Kills actors, coordinators and drivers of two-worker fits at random moments, some drivers in the
middle of writing a checkpoint. Every fit must end within 1e-6 an event of an undisturbed one."""

import argparse
import os
import random
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil
import pyarrow.parquet as pq

import hawkes_dist as hd
from hawkes_dist.cluster.ray.runtime import Runtime
from hawkes_dist.experiments import workloads
from tests.support.processes import finished, named, started, steps_taken, summary, wait_for

EVENTS, VICTIMS = 100_000, ["ShardActor", "Coordinator", "driver", "driver, writing a checkpoint"]


def strike(victim, driver, out, chance):
    """Whether something was killed. A fit may finish first."""

    def drafts():
        return set(out.glob("checkpoints/.*.draft"))

    stale, deadline = drafts(), time.monotonic() + chance.uniform(0, 0.15)
    while driver.poll() is None and not (out / "summary.json").exists():
        if victim.endswith("checkpoint"):
            if drafts() - stale:
                driver.send_signal(signal.SIGSTOP)  # to see that the write is still under way
                if drafts() - stale:
                    driver.kill()
                    return True
                driver.send_signal(signal.SIGCONT)
        elif time.monotonic() > deadline:
            targets = [driver] if victim == "driver" else named(os.getpid(), f"ray::{victim}")
            try:
                chance.choice(targets).kill()
            except (IndexError, psutil.NoSuchProcess):
                return False
            return True
    return False


def disturbed_fit(words, out, kills, wanted, chance):
    while True:
        with started(*words, f"out={out}", "resume=true") as driver:
            while kills.total() < wanted and driver.poll() is None:
                taken = steps_taken(out)
                wait_for(
                    lambda taken=taken: steps_taken(out) > taken + 1 or driver.poll() is not None
                )
                if not strike(victim := chance.choice(VICTIMS), driver, out, chance):
                    break
                kills[victim] += 1
                if victim.startswith("driver"):
                    driver.wait()
            if driver.returncode != -signal.SIGKILL:
                finished(driver)
                return summary(out)["log_likelihood"]


def main():
    parser = argparse.ArgumentParser("scripts/chaos", description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments, runtime = parser.parse_args(), Runtime(None, in_job=False)
    import ray

    chance, kills, gaps = random.Random(arguments.seed), Counter(), []
    with tempfile.TemporaryDirectory() as folder:
        pq.write_table(
            workloads.make("districts", EVENTS)[0].to_table(), file := Path(folder, "e.parquet")
        )
        expected = hd.fit(hd.read_events(file), 3).log_likelihood
        words = (
            "fit",
            file,
            "model.kernels=3",
            "report=false",
            "checkpoint_seconds=0",
            "cluster.retries=99",
        )
        words += (
            "cluster.workers=2",
            "cluster.threads=1",
            f"cluster.address={ray.get_runtime_context().gcs_address}",
        )
        while kills.total() < arguments.kills:
            gaps.append(
                abs(
                    disturbed_fit(
                        words, Path(folder, str(len(gaps))), kills, arguments.kills, chance
                    )
                    - expected
                )
                / EVENTS
            )
            print(
                f"fit {len(gaps)}: off by {gaps[-1]:.0e} an event; kills so far: {dict(kills)}",
                flush=True,
            )
    runtime.release()
    lost = sum(gap > 1e-6 for gap in gaps)
    print(f"{kills.total()} kills in {len(gaps)} fits; {lost} lost; worst {max(gaps):.0e} an event")
    return bool(lost)


if __name__ == "__main__":
    raise SystemExit(main())
