"""`hawkes-dist submit`: a fit as a Ray job."""

from __future__ import annotations

import os
import shlex
import tempfile
from dataclasses import replace
from pathlib import Path

import hawkes_dist
from hawkes_dist.cli.config import compose, conversion
from hawkes_dist.cli.config.arguments import VERSION_VARIABLE, Arguments
from hawkes_dist.cli.uploads import Upload
from hawkes_dist.errors import InputError
from hawkes_dist.io.files import without_secrets

DEFAULT_ADDRESS = "http://127.0.0.1:8265"
_WRITTEN_TO = "out", "cluster.cache"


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
    if arguments.upload and config.out is None:
        raise InputError("With --upload the job runs in a folder that Ray clears. Give an out=.")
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
    environment = {VERSION_VARIABLE: hawkes_dist.__version__}
    with tempfile.TemporaryDirectory() as folder:
        if arguments.upload:
            words = job_words(arguments, Upload(Path(folder)))
        job = cluster.submit(shlex.join(words), environment, folder if os.listdir(folder) else None)
    commands = f"`ray job status|logs|stop {job} --address {cluster.address}`"
    print(f"Submitted {job}. See {commands}.")
    if arguments.detach:
        return 0
    try:
        return cluster.follow(job)
    except KeyboardInterrupt:
        print(f"\nThe job goes on. See {commands}.")
        return 130


def job_words(arguments: Arguments, upload: Upload | None = None) -> list[str]:
    """The job starts in another folder, so paths are made absolute, unless they go along."""

    def inputs(path: str) -> list[str]:
        return upload.of(path) if upload else [_absolute(path)]

    words = ["hawkes-dist", "fit"]
    if arguments.multirun:
        words.append("--multirun")
    if arguments.config_dir:
        words += ["--config-dir", inputs(arguments.config_dir)[0]]
    for word in arguments.overrides:
        key, _, value = word.partition("=")
        path = compose.text_value(value, False) if compose.is_path(key) else None
        if key.lstrip("+") in ("hydra.run.dir", "hydra.sweep.dir"):  # Hydra parses these itself
            word = f"{key}={compose.quoted(_absolute(compose.text_value(value, False) or '.'))}"
        elif path:
            word = f"{key}={_absolute(path) if key in _WRITTEN_TO else inputs(path)[0]}"
        words.append(word)
    return [*words, "--", *(name for file in arguments.files for name in inputs(file))]


def _absolute(path: str) -> str:
    return path if "://" in path else os.path.abspath(os.path.expanduser(path))
