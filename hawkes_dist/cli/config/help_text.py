"""What `--help` prints."""

from __future__ import annotations

import shutil
import textwrap
from pathlib import Path

from hawkes_dist.cli.config import schema
from hawkes_dist.cli.config.arguments import COMMANDS, conf_folder
from hawkes_dist.cli.config.keys import keys_of


def help_text(name: str | None) -> str:
    """The help of one command, or the list of them all."""
    if name is None:
        return _overview()
    command = COMMANDS[name]
    parts = [
        f"usage: hawkes-dist {name} {command.usage} [key=value ...]",
        f"{command.purpose[0].upper()}{command.purpose[1:]}.",
    ]
    flags = "--cfg shows the configuration"
    if command.schema is schema.Fit:
        parts.append(f"Groups:\n{_groups()}")
        flags += ", --multirun sweeps over a,b,c values"
    if name == "submit":
        flags += ", --upload sends local files along, --detach returns at once"
    parts.append(f"Keys, with their defaults:\n{_keys(command.schema)}")
    parts.append(f"{flags}, and --config-dir adds your own configs.")
    return "\n\n".join(parts)


def _overview() -> str:
    commands = "\n".join(f"  {name:<10} {command.purpose}" for name, command in COMMANDS.items())
    return (
        "Exact maximum-likelihood fitting of multivariate exponential Hawkes processes.\n\n"
        f"usage: hawkes-dist COMMAND [FILE ...] [key=value ...]\n\n{commands}\n\n"
        "  hawkes-dist graph alarms.csv data.time=time data.node=type\n"
        "  hawkes-dist fit experiment=demo\n"
        "  hawkes-dist fit crimes.csv data.time=Date data.node=District model.kernels=3 "
        "out=runs/crimes\n\n"
        "`hawkes-dist COMMAND --help` lists a command's keys."
    )


def _groups() -> str:
    folders = sorted(path for path in Path(conf_folder()).iterdir() if path.is_dir())
    return "\n".join(
        f"  {folder.name}={'|'.join(sorted(file.stem for file in folder.iterdir()))}"
        for folder in folders
    )


def _keys(config: type) -> str:
    described = {
        f"  {name}={key.typed_default}  ": key.description for name, key in keys_of(config).items()
    }
    margin = max(map(len, described))
    width = max(shutil.get_terminal_size((120, 0)).columns, margin + 40)
    return "\n".join(
        textwrap.fill(
            description, width, initial_indent=key.ljust(margin), subsequent_indent=" " * margin
        )
        for key, description in described.items()
    )
