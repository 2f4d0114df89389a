"""Writes docs/keys.md from the options' own fields: `.venv/bin/python scripts/keys_page.py`."""

from __future__ import annotations

from pathlib import Path

from hawkes_dist.cli.config.arguments import COMMANDS
from hawkes_dist.cli.config.keys import Key, keys_of

PAGE = Path(__file__).parents[1] / "docs/keys.md"
_OPENING = """\
# Keys

Every key of every command, as `hawkes-dist COMMAND --help` lists them. `scripts/keys_page.py`
writes this page from the code. [configuration.md](configuration.md) says how keys are given.
"""


def page() -> str:
    """A table for each set of commands that share some keys."""
    users: dict[tuple[str, str, str], list[str]] = {}
    for command, (_, schema, *_) in COMMANDS.items():
        for name, key in keys_of(schema).items():
            users.setdefault(_row(name, key), []).append(f"`{command}`")
    tables: dict[str, list[str]] = {}
    for row, commands in users.items():
        tables.setdefault(", ".join(commands), []).append(f"| {' | '.join(row)} |\n")
    head = "| Key | Default | Meaning |\n|---|---|---|\n"
    return _OPENING + "".join(
        f"\n## For {commands}\n\n{head}{''.join(rows)}" for commands, rows in tables.items()
    )


def _row(name: str, key: Key) -> tuple[str, str, str]:
    return f"`{name}`", f"`{key.typed_default}`", key.description


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
