"""InfoPath and NetInf cascade files: `id,name` lines, a blank line, then a line a cascade."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError
from hawkes_dist.events.ledger import HEADER, SKIPPED
from hawkes_dist.io.formats.table import Loaded
from hawkes_dist.io.formats.text import Text
from hawkes_dist.io.limits import LONGEST_LINE

_NODE_LINE = re.compile(r"\d+,[^\r\n]*")
_CASCADE = re.compile(r"([^;,]*;)?\d+,[-+.\deE]+([,;]\d+,[-+.\deE]+)*[,;]?")


def is_cascades(text: Text) -> bool:
    if not _NODE_LINE.match(text.start()):
        return False
    head = text.start(LONGEST_LINE)  # not in whole lines, since a cascade can be very long
    before, *after = re.split(r"\n[ \t]*\n", re.sub(r"\r\n?", "\n", head), maxsplit=1)
    if not after or not all(map(_NODE_LINE.fullmatch, before.splitlines())):
        return False
    lines = after[0].split()[:20]
    # A table with a blank row in it has rows of one length on both sides.
    widths = {line.count(",") for line in [*before.splitlines()[:20], *lines]}
    longer = any(";" in line for line in lines) or (len(widths) > 1 and max(widths) > 2)
    return longer and bool(lines and _CASCADE.match(lines[0][:1000]))


class Cascades(Loaded):
    def __init__(self, text: Text) -> None:
        name = str(text.location)
        lines = pc.ascii_trim_whitespace(pa.array(text.whole().splitlines(), pa.large_string()))
        filled = pc.binary_length(lines).to_numpy() > 0
        blank = int(filled.argmin())
        declared = pc.split_pattern(lines[:blank], ",", max_splits=1)
        ids, names = (pc.list_element(declared, column) for column in (0, 1))
        numbers = blank + np.flatnonzero(filled[blank:])
        cascades = lines.take(numbers)
        labelled = pc.extract_regex(cascades, "^(?P<label>[^;,]*);")
        labels = (
            pa.array(np.arange(len(cascades))) if labelled.null_count else labelled.field("label")
        )
        cascades = pc.ascii_rtrim(pc.replace_substring_regex(cascades, "^[^;,]*;", ""), ",;")
        cells = pc.split_pattern(pc.replace_substring(cascades, ";", ","), ",")
        sizes = pc.list_value_length(cells).to_numpy()
        if (sizes % 2).any():
            line = numbers[np.argmax(sizes % 2)] + 1 + text.skip_lines
            raise InputError(
                f"{name}, line {line}: a cascade must be pairs of node and time. Mend it."
            )
        owner = np.repeat(np.arange(len(sizes)), sizes // 2)
        flat = cells.flatten()
        self._lines = numbers[owner] + 1 + text.skip_lines
        node = flat[::2]
        place = pc.index_in(node, ids)
        if place.null_count:
            row = int(place.is_null().to_numpy(zero_copy_only=False).argmax())
            raise InputError(
                f"{name}, line {self._lines[row]}: "
                f"node {node[row]} is not in the list at the top. Add it."
            )
        node = names.take(place) if len(pc.unique(names)) == len(names) else node
        super().__init__(
            name, pa.table({"time": flat[1::2], "node": node, "cascade": labels.take(owner)})
        )
        self.roles, self.notes = {"time": "time", "node": "node", "sequence": "cascade"}, text.notes
        self.passed_over.update({SKIPPED: text.skip_lines, HEADER: blank})

    def locate(self, row: int) -> str:
        return f"{self.name}, line {self._lines[row]}"
