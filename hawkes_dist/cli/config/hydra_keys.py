"""Hydra's own `hydra.*` keys. Hydra only composes here, so each is honoured by us or refused."""

from __future__ import annotations

from typing import Any

from omegaconf import DictConfig, OmegaConf

from hawkes_dist.errors import InputError, warn

_RUN_DIR, _SWEEP_DIR, _SUBDIR = FOLDER_KEYS = (
    "hydra.run.dir",
    "hydra.sweep.dir",
    "hydra.sweep.subdir",
)
# These act in composing, or are Hydra's own notes on it.
_WORKING = (
    *("hydra.searchpath", "hydra.sweeper.params", "hydra.mode", "hydra.overrides", "hydra.runtime"),
    *("hydra.job.name", "hydra.job.override_dirname", "hydra.job.config.override_dirname"),
)
_AS_IT_IS = {"hydra.job.chdir": False, "hydra.output_subdir": None}  # they ask for what we do


def changed_keys(config: DictConfig, default: DictConfig) -> set[str]:
    """The keys of `FOLDER_KEYS` that were set. Any other that would do nothing is refused."""
    given, usual = (
        _flat(OmegaConf.to_container(each.hydra), "hydra") for each in (config, default)
    )
    choices = config.hydra.runtime.choices
    silenced = [
        f"hydra.{group}"
        for group in ("job_logging", "hydra_logging")
        if choices.get(f"hydra/{group}") in ("none", "disabled")
    ]
    changed = {key for key in given if given[key] != usual.get(key, ...)}
    for key in sorted(changed - set(FOLDER_KEYS)):
        works = any(f"{key}.".startswith(f"{name}.") for name in (*_WORKING, *silenced))
        if not works and given[key] != _AS_IT_IS.get(key, ...):
            raise InputError(
                f"{key} would have no effect, since Hydra only composes the configuration here. "
                "Leave it out. hydra.run.dir, hydra.sweep.dir and hydra.sweep.subdir do work."
            )
    return changed & set(FOLDER_KEYS)


def folder_of(
    config: DictConfig, changed: set[str], out: str | None, number: int | None
) -> str | None:
    """Where a run goes. `number` is its place in a sweep, or None if it is alone."""
    preferred = (_RUN_DIR, _SWEEP_DIR) if number is None else (_SWEEP_DIR, _RUN_DIR)
    key = next((key for key in preferred if key in changed), None)
    OmegaConf.update(config, "hydra.job.num", number or 0)
    if key is not None and out is not None:
        warn(f"out= and {key} both name the folder. It is {out}, as out= says.")
    elif key is not None:
        out = str(OmegaConf.select(config, key))
    if _SUBDIR not in changed or number is None:
        return out
    if out is None:
        raise InputError(f"{_SUBDIR} needs a folder to stand in. Give {_SWEEP_DIR} or out=.")
    return f"{out}/{OmegaConf.select(config, _SUBDIR)}"


def _flat(value: Any, key: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        return {key: value}
    return {k: v for name, each in value.items() for k, v in _flat(each, f"{key}.{name}").items()}
