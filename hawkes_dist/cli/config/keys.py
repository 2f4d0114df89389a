"""Making a command's keys from the option classes, and listing them."""

from __future__ import annotations

import json
from dataclasses import MISSING, fields, is_dataclass, make_dataclass
from typing import Any, NamedTuple, get_type_hints

from hawkes_dist.options.declaration import description_of, option

_SIMPLE = bool, int, float, str
_HYDRA_TYPES = [*_SIMPLE, *(kind | None for kind in _SIMPLE)]


class Key(NamedTuple):
    default: Any
    description: str

    @property
    def typed_default(self) -> str:
        """The default as it would be typed after `=`."""
        return json.dumps(self.default).strip('"')


def keys_from(owner: type, *names: str) -> Any:
    """A base class with an option class's options: those that are named, or else all.

    Hydra checks a key of a simple type. Any other is left to the option class's own checks.
    """
    types = get_type_hints(owner)
    chosen = names or [each.name for each in fields(owner) if each.metadata]
    return make_dataclass(
        f"{owner.__name__}Keys",
        [
            (name, types[name] if types[name] in _HYDRA_TYPES else Any, same_as(owner, name))
            for name in chosen
        ],
    )


def same_as(owner: type, name: str, default: Any = MISSING) -> Any:
    """An option's field, for a key that has another name, type or default."""
    (declared,) = (each for each in fields(owner) if each.name == name)
    return option(declared.default if default is MISSING else default, description_of(declared))


def keys_of(schema: type) -> dict[str, Key]:
    """Every dotted key of a command's schema."""
    found: dict[str, Key] = {}
    defaults = schema()
    for each in fields(schema):
        value = getattr(defaults, each.name)
        if is_dataclass(value):
            found |= {f"{each.name}.{name}": key for name, key in keys_of(type(value)).items()}
        else:
            found[each.name] = Key(value, description_of(each))
    return found
