"""`hawkes-dist submit`: a fit as a Ray job."""

from __future__ import annotations

import os
import shlex
from dataclasses import replace

import hawkes_dist
from hawkes_dist.cli import compose, conversion
from hawkes_dist.cli.arguments import VERSION_VARIABLE, Arguments
from hawkes_dist.errors import InputError
from hawkes_dist.io.files import without_secrets

DEFAULT_ADDRESS = "http://127.0.0.1:8265"


def command(arguments: Arguments) -> int:
    # Composed here too, so that a misspelt key is found now and not in the queue.
    jobs = compose.jobs(arguments, arguments.files)
    if not jobs:
        return 0
    config = jobs[0].config
    conversion.cluster_options(config)
    conversion.fit_options(
        replace(config, model=replace(config.model, warm_start=None, learn_decays=True))
    )
    if config.synthetic.mu is None and config.study.name is None:
        conversion.required_files(config, config.download)
    words = job_words(arguments)
    if any(without_secrets(word) != word for word in words):
        raise InputError(
            "A URI has a password in it, which Ray would show in its job list. "
            "Put credentials in the nodes' environment."
        )
    from hawkes_dist.cluster.ray.jobs import Jobs

    variables = "RAY_API_SERVER_ADDRESS", "RAY_ADDRESS"
    known = [value for name in variables if (value := os.environ.get(name, "")).startswith("http")]
    cluster = Jobs(arguments.address or next(iter(known), DEFAULT_ADDRESS))
    # Ray hands the entry point to a shell, so every word is quoted.
    job = cluster.submit(shlex.join(words), {VERSION_VARIABLE: hawkes_dist.__version__})
    commands = f"`ray job status|logs|stop {job} --address {cluster.address}`"
    print(f"Submitted {job}. See {commands}.")
    if arguments.detach:
        return 0
    try:
        return cluster.follow(job)
    except KeyboardInterrupt:
        print(f"\nThe job goes on. See {commands}.")
        return 130


def job_words(arguments: Arguments) -> list[str]:
    """The job starts in another folder, so paths are made absolute."""
    words = ["hawkes-dist", "fit"]
    if arguments.multirun:
        words.append("--multirun")
    if arguments.config_dir:
        words += ["--config-dir", _absolute(arguments.config_dir)]
    for word in arguments.overrides:
        key, _, value = word.partition("=")
        path = compose.text_value(value, False) if compose.is_path(key) else None
        if key.lstrip("+") in ("hydra.run.dir", "hydra.sweep.dir"):  # Hydra parses these itself
            word = f"{key}={compose.quoted(_absolute(compose.text_value(value, False) or '.'))}"
        words.append(f"{key}={_absolute(path)}" if path else word)
    return [*words, "--", *map(_absolute, arguments.files)]


def _absolute(path: str) -> str:
    return path if "://" in path else os.path.abspath(os.path.expanduser(path))
