"""Benchmarks of whole fits. `compute` has the options of `fit` that choose the hardware."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.measuring import Row, fastest, peak, reset_peak, with_memory
from hawkes_dist.experiments.recovery import errors


def convergence(compute: Row) -> Iterator[Row]:
    """Passes to Adam's value after 1,000 epochs, and to 1e-6 per event of a far stricter fit's."""
    for name, size in (("recovery-100", None), ("districts", 300_000)):
        events, truth = workloads.make(name, size)
        fitted = partial(hd.fit, events, len(truth.gamma), **compute)
        best = fitted(tolerance=1e-11).log_likelihood
        adam = fitted(solver="adam").log_likelihood
        megabytes, fit = with_memory(fitted)
        reached = (
            next((step["passes"] for step in fit.history if step["log_likelihood"] >= goal), None)
            for goal in (adam, best - 1e-6 * len(events))
        )
        yield {
            "workload": name,
            "events": len(events),
            "Adam's shortfall per event": f"{(best - adam) / len(events):.0e}",
            **dict(zip(("passes to Adam's value", "to 1e-6"), reached, strict=True)),
            "in all": fit.passes,
            "s": fit.seconds,
            "working MB": megabytes,
        }


def selection(compute: Row) -> Iterator[Row]:
    """penalty=auto against a fit that is given the true graph: the worst of three seeds."""
    for penalty in ("auto", None):  # compiles
        hd.fit(workloads.make("recovery-10")[0], penalty=penalty, **compute)
    for name in (name for name in workloads.WORKLOADS if name.startswith("recovery")):
        ratios, scores, row = [], [], {}
        for seed in range(3):
            events, truth = workloads.make(name, seed=seed)
            chosen = hd.fit(events, penalty="auto", **compute)
            found = errors(chosen.model, truth)
            told = errors(hd.fit(events, mask=truth.edges(), **compute).model, truth)
            ratios.append([found[part] / told[part] for part in ("mu", "alpha")])
            scores.append(found["F1"])
            if not seed:
                row = {
                    "s": chosen.seconds,
                    "time over the plain fit's": chosen.seconds / hd.fit(events, **compute).seconds,
                }
        worst = dict(zip(("μ error, ×", "α error, ×"), np.max(ratios, axis=0), strict=True))
        yield {"workload": name, **worst, "F1": min(scores), **row}


def held_out(compute: Row) -> Iterator[Row]:
    """Fitted on the first 80% of sites-small, and scored per event on the rest."""
    events, truth = workloads.make("sites-small")
    first, rest = events.split(0.8)
    own = [(node, node) for node in events.nodes]
    models = {
        "the truth": truth,
        "penalty=auto": hd.fit(first, penalty="auto", **compute).model,
        "self-excitation alone": hd.fit(first, mask=own, penalty="auto", **compute).model,
        "the unpenalised MLE": hd.fit(first, **compute).model,
    }
    for name, model in models.items():
        found = hd.score(model, rest, history=first)
        yield {"model": name, "decay": model.gamma[0], "score": f"{found.per_event:.4f}"}
    yield {"model": "constant rates", "score": f"{found.constant_per_event:.4f}"}


def largest(compute: Row) -> Iterator[Row]:
    """The paper's shapes to convergence, beside one dense pass of each."""
    for name, penalty in (("districts", None), ("sites", None), ("sites-large", "auto")):
        events, truth = workloads.make(name)
        hd.fit(workloads.prefix(events, 20_000), len(truth.gamma), max_passes=30, **compute)
        with hd.Likelihood(events, **compute) as likelihood:
            dense = partial(likelihood.value_and_gradient, workloads.dense(truth))
            one = fastest(dense, rounds=1)[0]
        reset_peak()
        fit = hd.fit(events, len(truth.gamma), penalty=penalty, **compute)
        yield {
            "workload": name,
            "penalty": penalty,
            "passes": fit.passes,
            "converged": fit.converged,
            "s": fit.seconds,
            "in dense passes": fit.seconds / one,
            "peak MB": peak() / 1e6,
            "decays": ", ".join(f"{rate:.5g}" for rate in fit.model.gamma),
            "F1": errors(fit.model, truth)["F1"],
        }
