"""The `hawkes-dist` command."""

from __future__ import annotations

import importlib
import io
import logging
import os
import sys
import warnings
from collections.abc import Callable
from functools import partial

import hawkes_dist
from hawkes_dist.cli.config.arguments import COMMANDS, VERSION_VARIABLE, Arguments, with_full_keys
from hawkes_dist.cli.config.help_text import help_text
from hawkes_dist.cli.output import printable
from hawkes_dist.errors import ClusterError, FitWarning, InputError, StoppedError

ERROR_PREFIX = "hawkes-dist: "


def main(words: list[str] | None = None) -> int:
    words = sys.argv[1:] if words is None else words
    return as_command(words[0] if words else None, partial(_dispatch, words))


def as_command(name: str | None, action: Callable[[], int]) -> int:
    """Exits with 2 for what the user can mend, 1 for a lost cluster, and 128 + n for signal n."""
    log = logging.getLogger("hawkes_dist")
    handler = _Plain(name)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", FitWarning)
            warnings.showwarning = lambda message, *_, **__: log.warning("Warning: %s", message)
            return action()
    except InputError as error:
        return handler.fail(error, 2)
    except MemoryError:
        return handler.fail(
            "Out of memory. Keep fewer nodes (data.max_nodes), or use `hawkes-dist prepare`.", 2
        )
    except ClusterError as error:
        return handler.fail(error, 1)
    except StoppedError as error:
        return handler.fail(error, 128 + error.signal)
    except KeyboardInterrupt:
        return handler.fail("Interrupted.", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        log.removeHandler(handler)
        log.propagate = True


def _dispatch(words: list[str]) -> int:
    if words[:1] == ["--version"]:
        print(f"hawkes-dist {hawkes_dist.__version__}")
        return 0
    if not words or {"-h", "--help"} & set(words) or words[0] == "help":
        print(help_text(next((word for word in words if word in COMMANDS), None)))
        return 0
    sender = os.environ.get(VERSION_VARIABLE, hawkes_dist.__version__)
    if sender != hawkes_dist.__version__:
        log = logging.getLogger(__name__)
        log.warning(
            "This job was sent by hawkes-dist %s, and runs on %s.", sender, hawkes_dist.__version__
        )
    arguments = Arguments.parse(words)
    module, _, function = COMMANDS[arguments.command].home.partition(":")
    return getattr(importlib.import_module(f"hawkes_dist.cli.{module}"), function)(arguments) or 0


class _Plain(logging.Handler):
    """Writes to whatever stderr is at the time, since a progress line stands in for it."""

    def __init__(self, command: str | None) -> None:
        super().__init__()
        self._command = command

    def emit(self, record: logging.LogRecord) -> None:
        self._say(record.getMessage())

    def fail(self, message: object, code: int) -> int:
        self._say(f"{ERROR_PREFIX}{message}")
        return code

    def _say(self, message: str) -> None:
        print(printable(with_full_keys(message, self._command)), file=sys.stderr)
