"""Declaring an option once, for Python, the command line and their documentation."""

from __future__ import annotations

import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import Field, field, fields
from typing import Any, TypeVar, cast

Documented = TypeVar("Documented", bound=Callable[..., Any])


def option(default: Any, description: str) -> Any:
    """A dataclass field with its one-line description."""
    if isinstance(default, list | dict):
        return field(default_factory=default.copy, metadata={"description": description})
    return field(default=default, metadata={"description": description})


def description_of(declared: Field[Any]) -> str:
    return declared.metadata["description"]


def describes_options(*owners: type) -> Callable[[Documented], Documented]:
    """Fill a docstring's `{options}` line with the parameters that it does not describe itself.

    Each takes its description from the field of that name in `owners`, or in the decorated class.
    """

    def decorate(target: Documented) -> Documented:
        if target.__doc__ is None:  # python -OO
            return target
        text = inspect.cleandoc(target.__doc__)
        declared = {each.name: each for owner in owners or [target] for each in fields(owner)}  # type: ignore[arg-type]
        entries = [
            _numpy_entry(parameter, description_of(declared[name]))
            for name, parameter in inspect.signature(target).parameters.items()
            if name != "cls" and not re.search(rf"^{name} : ", text, re.MULTILINE)
        ]
        target.__doc__ = text.replace("{options}", "\n".join(entries))
        return target

    return decorate


def notes_given(function: Documented) -> Documented:
    """Pass the names of the arguments that a caller gave, as the hidden argument `_given`."""
    signature = inspect.signature(function)
    shown = [parameter for name, parameter in signature.parameters.items() if name != "_given"]

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        given = frozenset([*(parameter.name for parameter in shown[: len(arguments)]), *named])
        return function(*arguments, **named, _given=given)

    call.__signature__ = signature.replace(parameters=shown)  # type: ignore[attr-defined]
    return cast(Documented, call)


def _numpy_entry(parameter: inspect.Parameter, description: str) -> str:
    heading = f"{parameter.name} : {parameter.annotation}"
    if parameter.default is not parameter.empty:
        heading += f", default {parameter.default!r}"
    return f"{heading}\n" + textwrap.indent(textwrap.fill(description, 92), "    ")
