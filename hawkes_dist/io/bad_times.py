"""The message on times that cannot be read. It advises only what could read them."""

from __future__ import annotations

import re
from typing import NamedTuple

from hawkes_dist.errors import InputError
from hawkes_dist.events.ledger import advice_on_dropping, are_few
from hawkes_dist.events.parsing import words
from hawkes_dist.io.formats.table import Table
from hawkes_dist.options.read_options import ReadOptions


class BadTime(NamedTuple):
    table: Table
    row: int
    text: str  # as the file has it
    others: list[str]  # from all over its batch

    def error(self, reading: str, bad: int, rows: int, options: ReadOptions) -> InputError:
        how = f" ({reading}, as the other rows are)" if reading and bad < rows else ""
        if zone := words.unsettled_zone(self.text, options.timezone):
            advice = f"{zone} has had several meanings. Name a zone that uses it, with timezone=."
        elif are_few(bad, rows):
            advice = advice_on_dropping(bad, rows)
        else:
            advice = f"{advice_on_dropping(bad, rows)} {self._mend(options.time_format)}"
        place = self.table.locate(self.row)
        return InputError(f"{place}: cannot read {self.text[:200]!r} as a time{how}. {advice}")

    def _mend(self, time_format: str | None) -> str:
        if not re.search(r"\d", self.text):
            return "Check that time= names the column of times."
        form = words.form_of(self.text)
        unlike = [other for other in self.others if words.form_of(other) != form]
        if len(unlike) <= len(self.others) / 20:
            literal = " A word that is not read, such as an unknown zone, goes in it as it stands."
            literal *= bool(re.search(rf"{words.LETTER}{{2}}", form))
            if time_format is not None:
                return f"Check time_format={time_format} against it.{literal}"
            return (
                "If a strptime format such as %d/%m/%Y %H:%M describes them, give it as "
                f"time_format=.{literal}"
            )
        mend = f"Others are written like {unlike[0][:200]!r}, and no one format reads both. "
        if re.search(rf"{words.LETTER}{{3}}", form):
            mend += "Months are read by name in English and in the most common other languages. "
        return f"{mend}Write them all as 2024-03-15 14:00:00."
