"""Tables that Python's csv module wrote, whole and damaged."""

import csv
import io
import random

import pytest

import hawkes_dist as hd

PIECES = [
    '"',
    '""',
    ",",
    ";",
    "\t",
    "|",
    " ",
    "\n",
    "\r\n",
    "\n#",
    "\n% ",
    "'",
    "é",
    "\\",
    "word",
    "7",
]
STYLES = {
    "minimal": {"quoting": csv.QUOTE_MINIMAL},
    "all": {"quoting": csv.QUOTE_ALL},
    "nonnumeric": {"quoting": csv.QUOTE_NONNUMERIC},
    "none": {"quoting": csv.QUOTE_NONE, "escapechar": "\\"},
    "backslashes": {"quoting": csv.QUOTE_ALL, "escapechar": "\\", "doublequote": False},
}
SEEDS = range(25)


def awkward(draw):
    """It neither starts nor ends with a blank, since labels are trimmed."""
    middle = "".join(draw.choices(PIECES, k=draw.randint(0, 4)))
    return draw.choice(["#", "# ", "%", "% ", '"', "a"]) + middle + draw.choice(["z", 'z"', "z\\"])


def random_table(seed, separator, style):
    draw = random.Random(f"{seed} {separator} {style}")
    names = draw.sample(["time", "node", "text", "more"], 4)
    rows = [
        {"time": number + 0.5, **{name: awkward(draw) for name in ("node", "text", "more")}}
        for number in range(draw.choice([3, 12, 300]))
    ]
    file = io.StringIO()
    writer = csv.DictWriter(file, names, delimiter=separator, **STYLES[style])
    writer.writeheader()
    writer.writerows(rows)
    return file.getvalue(), rows


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("separator", [",", ";", "\t", "|", " "])
@pytest.mark.slow
def test_every_row_and_label_comes_back(read, separator, style):
    for seed in SEEDS:
        content, rows = random_table(seed, separator, style)
        events = read(content, time="time", node="node")
        expected = {name: [row[name] for row in rows] for name in ("time", "node")}
        assert events.to_table().to_pydict() == expected, seed
        assert events.ledger == {"event": len(rows), "header": 1}, seed


DAMAGE = {
    "comment": ["# checked", "% a, b; c", "#"],
    "empty time or label": [",a,x", "{t},,x", "NA,a,x"],
    "unreadable": ["soon,a,x", "{t},a", "{t},a,x,y", "#REF!,a,x", "{t}x,a,x"],
    "not matching where": ["{t},a,other"],
    "outside the window": ["9999,a,x"],
    "on rare nodes": ["{t},rare {t},x"],
}


@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
def test_the_ledger_adds_up_for_damaged_files(read, separator):
    for seed in SEEDS:
        draw = random.Random(seed)
        titles = draw.sample(["Export", "All sites"], draw.randint(0, 2))
        records = [("event", "{t},a,x")] * draw.choice([30, 400])
        for kind in draw.choices(list(DAMAGE), k=draw.randint(1, 8)):
            records.insert(draw.randint(0, len(records)), (kind, draw.choice(DAMAGE[kind])))
        lines = [line.format(t=t).replace(",", separator) for t, (_, line) in enumerate(records)]
        content = draw.choice(["\n", "\r\n"]).join(
            [*titles, separator.join(["time", "node", "kind"]), *lines]
        )
        events = read(content, bad_rows="drop", where={"kind": "x"}, end=5000, min_count=2)
        kinds = ["title"] * len(titles) + ["header"] + [kind for kind, _ in records]
        assert events.ledger == {kind: kinds.count(kind) for kind in kinds}, seed


def test_a_stray_quote_is_an_error_or_loses_nothing(read):
    for seed in range(100):
        draw = random.Random(seed)
        lines = [f"{t},{draw.choice('ab')},some text" for t in range(40)]
        row, place = draw.randrange(40), draw.randrange(14)
        lines[row] = f'{lines[row][:place]}"{lines[row][place:]}'
        try:
            events = read("\n".join(["time,node,text", *lines]), bad_rows="drop")
        except hd.InputError as error:
            assert f"line {row + 2}: a quote" in str(error)
        else:
            assert sum(events.ledger.values()) == 41 and len(events) >= 39
