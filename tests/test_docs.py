"""The manual's examples, run as they are written."""

import inspect
import re
import shlex

import pytest

import hawkes_dist as hd
from hawkes_dist.cli.config.arguments import COMMANDS
from hawkes_dist.cli.config.keys import keys_of
from scripts import keys_page, reference_page
from tests.support.processes import ROOT


@pytest.mark.slow
def test_the_examples_run(cli):
    names, commands = {}, 0
    for page in (
        "docs/walkthrough.md",
        "docs/aftershocks.md",
        "README.md",
        "docs/python.md",
        "docs/record.md",
        "docs/graph.md",
    ):
        for language, block in re.findall(
            r"```(python|sh)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL
        ):
            if language == "python":
                exec(block, names)
            for line in block.splitlines() if language == "sh" else []:
                program, *words = shlex.split(line, comments=True)
                if program in ("hawkes-dist", "scripts/run"):
                    cli(*words)
                    commands += 1
    assert commands >= 14


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *(ROOT / "docs").glob("*.md")], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if heading:
            text = target.read_text().lower().replace("-", " ").replace("`", "")
            assert f"# {heading.replace('-', ' ')}\n" in text, heading


def test_every_key_is_documented():
    """If this fails, run scripts/keys_page.py."""
    manual = keys_page.PAGE.read_text()
    keys = {key for command in COMMANDS.values() for key in keys_of(command.schema)}
    assert not [key for key in keys if f"| `{key}` |" not in manual]
    assert manual == keys_page.page()


def test_the_reference_has_every_name_as_its_docstring_stands():
    """If this fails, run scripts/reference_page.py."""
    manual = reference_page.PAGE.read_text()
    assert sorted(re.findall(r"^## (?:class )?(\w+)$", manual, re.MULTILINE)) == sorted(hd.__all__)
    assert manual == reference_page.page()


def test_the_warnings_that_the_manual_explains_are_the_products():
    page = (ROOT / "docs/choosing.md").read_text().partition("## Warnings")[2]
    quoted = re.findall(r"^\| (.+?) \|", page, re.MULTILINE)
    phrases = [part.strip() for row in quoted for part in re.findall(r'"(.+?)"', row)]
    source = " ".join(file.read_text() for file in (ROOT / "hawkes_dist").rglob("*.py"))
    source = re.sub(r'"\s+f?"', "", source)  # joins a message's lines
    assert len(phrases) > 20 and not [phrase for phrase in phrases if phrase not in source]


def test_help_says_what_each_key_does(cli):
    printed = " ".join(cli("forecast", "--help").split())
    assert "level=0.95 The probability that an interval holds." in printed


def public_callables():
    for name in hd.__all__:
        value = getattr(hd, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            continue
        yield name, value
        for method, member in inspect.getmembers(value, inspect.isroutine):
            if inspect.isclass(value) and callable(member) and not method.startswith("_"):
                yield f"{name}.{method}", member


def test_public_docstrings_describe_every_parameter_and_result():
    for name, value in public_callables():
        text, signature = inspect.getdoc(value), inspect.signature(value)
        entries = re.findall(r"^([\w, ]+) : ", text, re.MULTILINE)
        described = {word for entry in entries for word in entry.split(", ")}
        assert {p for p in signature.parameters if p != "self" and p[0] != "_"} <= described, name
        if inspect.isroutine(value) and signature.return_annotation != "None":
            assert "\nReturns\n-------\n" in text, name
