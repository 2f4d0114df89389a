"""From a configuration to the package's own options."""

from __future__ import annotations

from dataclasses import asdict, fields, replace
from typing import Any

from hawkes_dist.cli.config import schema
from hawkes_dist.errors import InputError
from hawkes_dist.fitting.setup.starting_options import with_start_checked
from hawkes_dist.io.run_folder import FORMAT_VERSION
from hawkes_dist.options.cluster_options import ClusterOptions, ComputeOptions
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.options.model_options import Baseline, Penalty, as_baseline
from hawkes_dist.options.read_options import ReadOptions


def required_files(config: schema.Reading, download: str | None = None) -> list[str]:
    if not config.files:
        raise InputError(
            f"This experiment fits your own download. {download}"
            if download
            else "Name a file of events."
        )
    return config.files


def read_options(data: schema.Data, run_version: int = FORMAT_VERSION) -> ReadOptions:
    """`run_version` is that of the run folder whose own events are to be read again."""
    given = asdict(data)
    given["where"] = {
        column: value for column, value in data.where.items() if value is not None
    } or None
    return ReadOptions(**given, _centred_jitter=run_version == 1 and data.ties == "jitter")


def fit_options(config: schema.Fit) -> FitOptions:
    penalty, solver = asdict(config.penalty), asdict(config.solver)
    automatic, shrinkage, explicit = (
        penalty.pop("auto"),
        penalty.pop("shrinkage"),
        Penalty(**penalty),
    )
    if automatic and explicit:
        raise InputError(
            "penalty=auto fits without shrinkage. Leave out penalty.l1, l2 and nuclear."
        )
    options = FitOptions(
        **asdict(config.model),
        solver=solver.pop("name"),
        **solver,
        penalty="auto" if automatic else explicit or None,
        shrinkage=shrinkage,
        auto=config.auto,
        mend=config.mend,
        given=frozenset(config.given),
        baseline=_baseline(config.baseline),
        covariates=config.baseline.covariates,
        validation=config.validation.fraction,
        validate_by=config.validation.by,
    )
    return with_start_checked(options)


def _baseline(config: schema.Baseline) -> Any:
    if config.factors is None:
        own = {each.name: getattr(config, each.name) for each in fields(Baseline)}
        return config.kind if config.kind in ("constant", "auto", "zero") else Baseline(**own)
    untouched = asdict(schema.Baseline())
    changed = {name for name, value in asdict(config).items() if value != untouched[name]}
    if changed - {"factors", "covariates", "shared"}:
        raise InputError(
            "With a list of baselines, each takes its own parts: baseline=[periodic:12:6,trend:40]."
        )
    factors = as_baseline(config.factors)
    if config.shared and isinstance(factors, tuple):
        return tuple(replace(factor, shared=True) for factor in factors)
    return (
        replace(factors, shared=True)
        if config.shared and isinstance(factors, Baseline)
        else factors
    )


def cluster_options(config: schema.Computing) -> ClusterOptions:
    given = asdict(config.cluster) | {"backend": config.backend, "precision": config.precision}
    compute = ComputeOptions(
        **{option.name: given.pop(option.name) for option in fields(ComputeOptions)}
    )
    return ClusterOptions(compute=compute, **given)
