"""The commands, and the words after them: files, overrides and flags."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from typing import NamedTuple

from hawkes_dist.cli.config import schema
from hawkes_dist.cli.config.keys import keys_of
from hawkes_dist.errors import InputError


class Command(NamedTuple):
    home: str
    schema: type
    usage: str
    purpose: str


VERSION_VARIABLE = "HAWKES_DIST_SUBMITTED_BY"  # tells a job the version that submitted it
_RUN = "RUN [FILE ...]"
COMMANDS = {
    "graph": Command("graph:command", schema.Graph, "FILE ...", "test who excites whom"),
    "fit": Command("fit:command", schema.Fit, "FILE ...", "fit a model, and write a run folder"),
    "inspect": Command(
        "inspect:command", schema.Inspect, "FILE ...", "show what is understood of a file"
    ),
    "prepare": Command(
        "prepare:command",
        schema.Prepare,
        "FILE ... out=FOLDER",
        "sort files of any size for a cluster",
    ),
    "submit": Command(
        "submit:command",
        schema.Fit,
        "FILE ... [--address URL] [--detach]",
        "send a fit to a Ray cluster",
    ),
    "score": Command("analyses:score", schema.Score, _RUN, "the log-likelihood of new events"),
    "residuals": Command(
        "analyses:residuals", schema.Analysing, _RUN, "check the fit by time rescaling"
    ),
    "forecast": Command(
        "analyses:forecast",
        schema.Forecast,
        f"{_RUN} horizon=H",
        "expected counts after the window",
    ),
    "attribute": Command(
        "analyses:attribute", schema.Analysing, _RUN, "each event's likeliest cause"
    ),
    "edges": Command(
        "analyses:edges", schema.Edges, _RUN, "the parameters with their standard errors"
    ),
    "report": Command("analyses:report", schema.Report, _RUN, "write the HTML report"),
    "simulate": Command(
        "analyses:simulate", schema.Simulate, "MODEL end=T | events=N", "simulate a saved model"
    ),
    "doctor": Command("doctor:command", schema.Computing, "", "check this machine or a cluster"),
}
_OVERRIDE = re.compile(r"(~|\+\+?)?([A-Za-z_][\w.@/-]*|data\.where\.[^=]+)=|~[a-z_][\w.]*$")
_FLAGS = {
    "-m": "multirun", "--multirun": "multirun", "--detach": "detach", "--resolve": None,
    "-c": "cfg", "--cfg": "cfg", "-cd": "config_dir", "--config-dir": "config_dir",
    "--address": "address", "--upload": "upload",
}  # fmt: skip
_OF_SUBMIT = "--address", "--detach", "--upload"


@dataclass
class Arguments:
    command: str
    files: list[str] = field(default_factory=list)
    overrides: list[str] = field(default_factory=list)
    multirun: bool = False
    cfg: str | None = None
    config_dir: str | None = None
    address: str | None = None
    detach: bool = False
    upload: bool = False

    @classmethod
    def parse(cls, words: list[str]) -> Arguments:
        name, *rest = words
        if name not in COMMANDS:
            raise InputError(
                f"Unknown command {name!r}.{did_you_mean(name, list(COMMANDS))} See "
                "`hawkes-dist --help`."
            )
        arguments = cls(name)
        while rest:
            word = rest.pop(0)
            if word == "--":
                arguments.files, rest = arguments.files + rest, []
            elif word.startswith("-") and not os.path.exists(word):
                arguments._flag(word, rest)
            elif _OVERRIDE.match(word) and not _names_a_file(word, COMMANDS[name].schema):
                arguments.overrides.append(word)
            else:
                arguments.files.append(word)
        return arguments

    def _flag(self, word: str, rest: list[str]) -> None:
        flag, _, value = word.partition("=")
        if flag not in _FLAGS or (flag in _OF_SUBMIT and self.command != "submit"):
            raise InputError(
                f"Unknown flag {flag}. Options are written key=value; "
                f"see `hawkes-dist {self.command} --help`."
            )
        if (name := _FLAGS[flag]) in ("multirun", "detach", "upload"):
            setattr(self, str(name), True)
        elif name == "cfg":
            self.cfg = value or (
                rest.pop(0) if rest[:1] in (["job"], ["hydra"], ["all"]) else "job"
            )
        elif name is not None:
            if not value and not rest:
                raise InputError(f"{flag} needs a value after it.")
            setattr(self, name, value or rest.pop(0))


def _names_a_file(word: str, config: type) -> bool:
    """`year=2020/part.parquet` and `year=*` are paths, unless `year` is also a key."""
    import glob

    key = re.split(r"[.=]", word.lstrip("+~"))[0]
    return key not in {*(f.name for f in fields(config)), "experiment"} and (
        os.path.exists(word) or bool(glob.glob(word))
    )


def did_you_mean(word: str, choices: list[str]) -> str:
    close = [c for c in choices if c.endswith(f".{word}")] or get_close_matches(word, choices, 1)
    return f" Did you mean {close[0]}?" if close else ""


def with_full_keys(message: str, command: str | None) -> str:
    """A message names an option as Python does, time=. Here it is data.time=."""
    keys = list(keys_of(COMMANDS[command].schema)) if command in COMMANDS else []

    def spelled(match: re.Match[str]) -> str:
        fitting = [key for key in keys if key.endswith(f".{match[0]}")]
        return match[0] if match[0] in keys or not fitting else fitting[0]

    return re.sub(r"(?<=[ (])[a-z_]+(?==)", spelled, message)


def conf_folder() -> str:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = os.path.abspath(os.path.join(__file__, "..", "..", ".."))
    inside = os.path.join(package, "conf")
    return inside if os.path.isdir(inside) else os.path.join(os.path.dirname(package), "conf")
