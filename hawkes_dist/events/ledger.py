"""What became of every record that was read."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

EVENT = "event"
# Records that were never meant as events.
HEADER, TITLE, COMMENT, BLANK, SKIPPED = "header", "title", "comment", "blank", "in skip_rows"
# Rows that are dropped for a fault of their own,
EMPTY, UNREADABLE = "empty time or label", "unreadable"
SMALL_MARK, LARGE_MARK = "with a mark below min_mark", "with a mark above max_mark"
NO_MARK, NO_COUNT = "with an empty mark", "with an empty count"
FAULTS = EMPTY, UNREADABLE, NO_MARK, NO_COUNT
# and those that an option leaves out.
FILTERED, OUTSIDE, RARE = "not matching where", "outside the window", "on rare nodes"
NO_EVENTS, REPEATED = "with a count of 0", "repeating another"
STRAY = "at an outlying date"


@dataclass
class Ledger:
    """The counts so far, with the notes on what was guessed."""

    passed_over: Counter[str] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    like_events: int = 0  # of the titles and comments

    def closed(self, events: int) -> dict[str, Any]:
        """Fields of `EventMetadata`."""
        dropped = {reason: count for reason, count in self.dropped.items() if count}
        passed_over = {kind: count for kind, count in self.passed_over.items() if count}
        doubt = (
            f"Rows that look like events were taken for titles or comments ({self.like_events:,}). "
            "If they are events, remove their # or %, or move the header above them."
        )
        return {
            "ledger": {EVENT: events} | passed_over | dropped,
            "dropped": dropped,
            "notes": tuple(dict.fromkeys(self.notes + [doubt] * bool(self.like_events))),
        }


def are_few(bad: int, rows: int) -> bool:
    return bad <= max(rows / 20, min(2, rows / 3))


def advice_on_dropping(bad: int, rows: int) -> str:
    """The end of a message about a bad row. Dropping is a mend only where few would go."""
    if are_few(bad, rows):
        return "Mend it, or leave such rows out with bad_rows=drop."
    return f"So it is with {bad:,} of {rows:,} rows."
