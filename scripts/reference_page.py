"""Writes docs/reference.md from the docstrings: `.venv/bin/python scripts/reference_page.py`."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numpydoc.docscrape import NumpyDocString

import hawkes_dist as hd

PAGE = Path(__file__).parents[1] / "docs/reference.md"
_OPENING = """\
# Python reference

Every public name of `hawkes_dist`. `scripts/reference_page.py` writes this page from the
docstrings, which `help()` shows too. [python.md](python.md) is the guide.
"""
_TOPICS = {
    "Data": "read_events Events",
    "Who excites whom": "graph",
    "Fitting": "fit Fit Baseline Penalty",
    "Models": "Model simulate",
    "After the fit": "evidence standard_errors score Score residuals goodness_of_fit intensity "
    "attribute forecast next_event write_report figures",
    "The log-likelihood": "Likelihood Gradient",
    "Errors": "InputError ClusterError FitWarning",
}


def page() -> str:
    contents, entries = [], list[str]()
    for topic, listed in _TOPICS.items():
        names = listed.split()
        links = (f"[{name}](#{_title(name).lower().replace(' ', '-')})" for name in names)
        contents.append(f"- {topic}: {', '.join(links)}")
        for name in names:
            entries += _entries(name, getattr(hd, name))
    return "\n".join([_OPENING, *contents, "", *entries])


def _title(name: str) -> str:
    """Anchors have no case, so `fit` and `Fit` need more to tell them apart."""
    return f"class {name}" if inspect.isclass(getattr(hd, name)) else name


def _entries(name: str, value: Any) -> Iterator[str]:
    """One for the name, and for a class one for each method."""
    own = {}
    if inspect.isclass(value) and not issubclass(value, Exception):
        own = {key: each for key, each in inspect.getmembers(value) if not key.startswith("_")}
    yield f"## {_title(name)}\n\n{_described(name, value)}"
    listed = [entry.name for entry in NumpyDocString(inspect.getdoc(value) or "")["Attributes"]]
    properties = [
        f"- `{key}`: {' '.join((inspect.getdoc(each) or '').split())}"
        for key, each in own.items()
        if isinstance(each, property) and key not in listed
    ]
    if properties:
        yield "\n".join(["Properties:", "", *properties, ""])
    for key, each in own.items():
        if inspect.isroutine(each) and callable(each):
            yield f"### {name}.{key}\n\n{_described(f'{name}.{key}', each)}"


def _described(name: str, value: Any) -> str:
    parsed = NumpyDocString(inspect.getdoc(value) or "")
    parts = [f"`{name}{_arguments(value)}`"] if parsed["Parameters"] else []
    parts += ["\n".join(parsed[section]) for section in ("Summary", "Extended Summary")]
    for section in ("Parameters", "Attributes", "Returns", "Raises"):
        if parsed[section]:
            parts += [f"{section}:", "\n".join(map(_item, parsed[section]))]
    return "\n\n".join(filter(None, parts)) + "\n"


def _arguments(value: Any) -> str:
    """Without their types and defaults, which stand in the list beneath."""
    signature = inspect.signature(value)
    bare = [
        each.replace(annotation=each.empty, default=each.empty)
        for each in signature.parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def _item(entry: Any) -> str:
    head = f"`{entry.name}` ({entry.type})" if entry.name else f"`{entry.type}`"
    return f"- {head}" + (f": {' '.join(entry.desc)}" if entry.desc else "")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
