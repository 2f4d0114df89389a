"""The manual's examples, run as they are written."""

import re
import shlex

import pytest

from hawkes_dist.cli.arguments import COMMANDS
from hawkes_dist.cli.keys import keys_of
from tests.support.processes import ROOT


def test_the_walk_the_readme_and_the_python_reference(cli):
    names, commands = {}, 0
    for page in ("docs/walkthrough.md", "README.md", "docs/python.md"):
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
    assert commands >= 9


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *(ROOT / "docs").glob("*.md")], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        assert (
            not heading
            or f"# {heading.replace('-', ' ')}\n" in target.read_text().lower().replace("-", " ")
        )


def test_every_key_is_documented():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    keys = {key for command in COMMANDS.values() for key in keys_of(command.schema)}
    assert not [key for key in keys if not re.search(rf"\b{key.rpartition('.')[2]}\b", manual)]
