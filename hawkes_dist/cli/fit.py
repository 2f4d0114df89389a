"""`hawkes-dist fit`."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import hawkes_dist
from hawkes_dist.cli import output, sources
from hawkes_dist.cli.config import compose, conversion, schema
from hawkes_dist.cli.config.arguments import Arguments
from hawkes_dist.cli.progress import handling, progress, stop_now
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import ClusterError, InputError, StoppedError
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.api import Fit, Fitting
from hawkes_dist.fitting.checkpoints import folder as checkpoints
from hawkes_dist.fitting.checkpoints.writer import CheckpointWriter
from hawkes_dist.fitting.results import Checkpoint
from hawkes_dist.io.files import Location
from hawkes_dist.io.outages import outlasting
from hawkes_dist.io.run_folder import REPORT, RunFolder, new_name
from hawkes_dist.model import storage
from hawkes_dist.model.model import Model
from hawkes_dist.options.read_options import as_list
from hawkes_dist.report import digest, graph_digest, summaries
from hawkes_dist.report.ranking import Ranking

_LOG = logging.getLogger(__name__)
_EDGES_SHOWN = 10


def command(arguments: Arguments) -> int:
    jobs = compose.jobs(arguments, arguments.files)
    if not jobs:
        return 0
    first = jobs[0].config
    if first.resume and first.out is None:
        raise InputError("resume=true needs the run's folder. Give the same out= as before.")
    experiments = [
        word.partition("=")[2] for word in arguments.overrides if word.startswith("experiment=")
    ]
    stem = (
        Location.of(first.files[0]).name.split(".")[0] if first.files else "".join(experiments[:1])
    )
    out = first.out or new_name(stem)
    with handling(stop_now):
        if first.study.name is not None:
            from hawkes_dist.cli.studies import run_study

            return run_study(jobs, Location.of(out))
        if len(jobs) > 1:
            from hawkes_dist.cli.sweeps import run_sweep

            return run_sweep(jobs, Location.of(out), run_fit)
        run_fit(first, Location.of(out))
    return 0


def run_fit(config: schema.Fit, out: Location) -> None:
    """Fit, write the run folder and print the outcome."""
    fit_options = conversion.fit_options(config)
    cluster_options = conversion.cluster_options(config)
    patiently = partial(outlasting, cluster_options.wait)
    with closing(RunFolder(out)) as folder, Session(cluster_options) as session:
        folder.check(config.overwrite, config.resume, config.report)
        if config.resume:
            folder.keep_version(resuming=True)
        events = sources.events_for(config, session, folder.version)
        areas = _areas(config.map, events)
        fitting = Fitting(session, events, fit_options)
        result, events = _solve(fitting, config, folder, patiently), fitting.parts.whole
        summary = summaries.of_events(events) | summaries.of_fit(result)
        with _resumable(folder):
            summary |= summaries.of_estimates(result.model, fitting.events, session)
            summary["radius_with_more_kernels"] = fitting.radius_with_more_kernels(result)
            summary |= graph_digest.of_own_edges(result.model, fitting.events, session, summary)
        summary |= {
            "mended": list(fitting.parts.mends),
            "restarts": session.restarts,
            "version": hawkes_dist.__version__,
        }
        with _resumable(folder):
            patiently(partial(folder.finish, partial(storage.write_files, result.model), summary))
        _show(result, summary, sources.truth_of(config.synthetic))
        places = {"Run folder": str(out)}
        if config.report:
            from hawkes_dist.report.page import Report

            _LOG.info("Drawing the report.")
            history, nodes = patiently(folder.history), as_list(config.map.nodes)
            page = Report(result.model, events, session, summary, history, areas, nodes)
            patiently(partial(folder.files.write, REPORT, page.html(output.with_fit_keys)))
            places["Report"] = str(out / REPORT)
    print()
    output.show_facts(places)


def _areas(config: schema.Map, events: EventMetadata) -> Any:
    """Read before the fit, so that a wrong file does not cost one."""
    if config.geojson is None:
        return None
    from hawkes_dist.report.maps import Areas

    return Areas(config.geojson, config.key, events.nodes)


def _with_whole_paths(config: schema.Fit, folder: RunFolder) -> schema.Fit:
    """So that the run can be analysed or resumed from any other folder."""

    def whole(path: str | None) -> str | None:
        return path and str(Location.of(path))

    return replace(
        config,
        files=[str(Location.of(file)) for file in config.files],
        out=str(folder.location),
        data=replace(config.data, windows=whole(config.data.windows)),
        model=replace(config.model, mask=whole(config.model.mask)),
        baseline=replace(config.baseline, covariates=whole(config.baseline.covariates)),
    )


def _opened(
    fitting: Fitting, config: schema.Fit, folder: RunFolder
) -> tuple[checkpoints.CheckpointFolder, Checkpoint]:
    """Where checkpoints go, and the one to start from."""
    tables = config.model.mask, config.baseline.covariates, config.data.windows
    inputs = [*config.files, *filter(None, tables)]
    folder.open(config.overwrite, config.resume, inputs)
    fingerprint = checkpoints.fingerprint(*fitting.given)
    saved = checkpoints.CheckpointFolder(folder.files, fingerprint, fitting.stats.nodes)
    state = (saved.load() if config.resume else None) or Checkpoint()
    if config.resume:
        _LOG.info(
            "Resuming from pass %d."
            if state.passes
            else "There is no checkpoint, so the fit starts at pass %d.",
            state.passes,
        )
    folder.begin(compose.as_yaml(_with_whole_paths(config, folder)), state.passes)
    return saved, state


def _solve(
    fitting: Fitting, config: schema.Fit, folder: RunFolder, patiently: Callable[..., Any]
) -> Fit:
    """`patiently` runs an action until any outage of the store is over."""
    saved, state = _opened(fitting, config, folder)
    writer = CheckpointWriter(saved.save)
    driver = fitting.driver(state, config.checkpoint_seconds, writer.submit)
    signals = []
    going_on = _going_on(folder)

    def stop_soon(number: int) -> None:
        signals.append(number)
        if len(signals) > 1:
            raise StoppedError(f"Stopped at once. {going_on}", number)
        _LOG.info("Saving a checkpoint after this step. Signal again to stop at once.")

    def on_step(step: dict[str, Any]) -> None:
        folder.append(step)
        show(step)
        if signals:
            driver.checkpoint()
            writer.finish()
            with suppress(InputError):
                folder.flush()
            raise StoppedError(
                f"Stopped at pass {step['passes']}, with a checkpoint. {going_on}", signals[0]
            )

    def on_model(model: Model) -> None:
        patiently(writer.finish)
        patiently(partial(folder.keep_model, partial(storage.write_files, model)))

    with _resumable(folder), handling(stop_soon), closing(writer), progress() as show:
        return fitting.run(driver, on_step, on_model, with_evidence=True)


@contextmanager
def _resumable(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except (ClusterError, InputError) as error:
        raise type(error)(f"{error} {_going_on(folder)}") from None


def _going_on(folder: RunFolder) -> str:
    return f"Go on with resume=true out={folder.location}."


def _show(result: Fit, summary: dict[str, Any], truth: Model | None) -> None:
    model, ranking = result.model, Ranking(result.model, result.model._evidence)
    output.show_facts(digest.facts(model, ranking, summary))
    tables = digest.other_tables(summary)
    if truth is not None and (len(truth.gamma), len(truth.mu)) == (len(model.gamma), len(model.mu)):
        print("\nEstimates beside the truth:")
        rows: list[tuple[object, ...]] = [("parameter", "source", "target", "truth", "estimate")]
        rows += [
            (f"gamma[{k}]", "", "", *pair)
            for k, pair in enumerate(zip(truth.gamma, model.gamma, strict=True))
        ]
        rows += [
            ("mu", "", *triple) for triple in zip(model.nodes, truth.mu, model.mu, strict=True)
        ]
        rows += _edges_beside_truth(model, truth)
        output.show_rows(rows)
    else:
        tables += digest.edge_tables(model, ranking, summary, _EDGES_SHOWN)
    output.show_findings(tables, [*map(output.with_fit_keys, result.warnings)])


def _edges_beside_truth(model: Model, truth: Model) -> list[tuple[object, ...]]:
    real, found = (
        dict(zip(each.edges.flat.tolist(), each.values, strict=True))
        for each in (truth._weights(), model._weights().listed())
    )
    shown = sorted({*real, *(place for place, value in found.items() if value > 0.005)})[:40]
    shape = len(model.gamma), len(model.nodes), len(model.nodes)
    return [
        (f"alpha[{k}]", model.nodes[q], model.nodes[p], real.get(place, 0.0), found.get(place, 0.0))
        for place in shown
        for k, p, q in [np.unravel_index(place, shape)]
    ]
