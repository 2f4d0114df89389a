"""What a check of the record gives."""

from __future__ import annotations

from typing import NamedTuple


class Finding(NamedTuple):
    topic: str  # its line in `inspect`
    fact: str  # a sentence on what was seen
    advice: str  # what that does to a fit, and the keys that mend it

    def __str__(self) -> str:
        return f"{self.fact} {self.advice}"
