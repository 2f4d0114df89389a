"""From columns of labels to positions in a sorted list of them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError, listing

MISSING_WORDS = ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"]
# No-break spaces, and marks with no width. Joiners are left alone: they change emoji and Persian.
_INVISIBLE = str.maketrans("\u00a0\u2007\u202f", "   ", "\u00ad\u200b\u200e\u200f\u2060\ufeff")
_STRAIGHT = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014", "''\"\"--")
_WHOLE = re.compile(r"[+-]?[0-9]{1,18}([.,]0{1,2}|\.0*)?")

# For each label that was not written just as it prints, the ways that it was. Under None are the
# words, such as NA, that were taken for no label.
Spellings: TypeAlias = Mapping[Any, Sequence[str]]


def plain(label: Any) -> Any:
    """A Python value for a NumPy scalar, and an int for a whole float."""
    label = label.item() if isinstance(label, np.generic) else label
    whole = isinstance(label, float | Decimal) and math.isfinite(label) and label == int(label)
    return int(label) if whole else label


def key_of(label: Any) -> str:
    """What two labels from different places share if they are the same: 14, "14" and 14.0 do."""
    label = plain(label)
    return str(label).lower() if isinstance(label, bool) else _tidy(str(label))


def loose_key(label: Any) -> str:
    """`key_of`, with "014" the same as 14, and "TRUE" as True."""
    key = re.sub("^'(?=[=+@-])", "", key_of(label))  # the apostrophe that our own CSV adds
    key = _as_seen(key)
    if key.lower() in ("true", "false"):
        return key.lower()
    return str(_as_whole(key)) if _WHOLE.fullmatch(key) else key


def positions(
    labels: Sequence[Any], among: Sequence[Any], spellings: Spellings | None = None
) -> np.ndarray:
    """Where each label stands in another list, or -1. How it was written counts first."""
    exact = {key_of(label): place for place, label in enumerate(among)}
    loose = {
        _as_seen(key): place
        for key, place in exact.items()
        if not isinstance(among[place], str) or not key.isdigit()
    }

    def place_of(label: Any) -> int:
        if spellings and label in spellings:
            written = [text for text in spellings[label] if text in exact]
            if len(written) > 1:
                raise InputError(
                    f"The labels {listing(written)} were read as one, and must be told apart. "
                    "Read the events with labels_as_text=true."
                )
            if written:
                return exact[written[0]]
        key = key_of(label)
        return exact[key] if key in exact else loose.get(loose_key(label), -1)

    return np.fromiter(map(place_of, labels), np.int32, len(labels))


def distinct_labels(name: str, labels: Any) -> list[Any]:
    if isinstance(labels, str) or not hasattr(labels, "__iter__"):
        raise InputError(f"{name} must be a list of labels, not {labels!r}.")
    labels = labels.to_pylist() if hasattr(labels, "to_pylist") else labels
    labels = [plain(label) for label in labels]
    counts = Counter(map(key_of, labels))
    twice = list({key_of(label): label for label in labels if counts[key_of(label)] > 1}.values())
    if twice:
        raise InputError(f"{name} lists {listing(twice)} more than once. List each label once.")
    return labels


def label_column(labels: Sequence[Any]) -> pa.Array:
    """Labels as an Arrow column: of their own type if they share a simple one, else as text."""
    kinds = {type(label) for label in labels}
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        try:
            return pa.array(labels)
        except (OverflowError, pa.ArrowException):
            pass
    return pa.array([str(label) for label in labels], pa.string())


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())


def _as_seen(text: str) -> str:
    return text if text.isascii() else text.translate(_INVISIBLE).strip()


def _as_whole(text: str) -> int:
    return int(re.split("[.,]", text)[0])


def _is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or (isinstance(value, float) and math.isnan(value))


def factorize(column: Any) -> tuple[np.ndarray, list[Any]]:
    """A column's distinct values, and each row's position among them."""
    if not isinstance(column, pa.Array):  # Python objects that Arrow has no one type for
        places: dict[Hashable, int] = {}
        codes = np.fromiter((places.setdefault(v, len(places)) for v in column), np.int32)
        return codes, list(places)
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType):
        raise InputError(
            f"A column of {kind} cannot be labels. Turn it into text, or name another."
        )
    if pa.types.is_dictionary(column.type):
        codes = pc.fill_null(column.indices.cast(pa.int32()), len(column.dictionary)).to_numpy()
        used = np.bincount(codes, minlength=len(column.dictionary) + 1) > 0
        values = [*column.dictionary.to_pylist(), None]
        return np.cumsum(used, dtype=np.int32)[codes] - 1, [values[i] for i in np.flatnonzero(used)]
    if pa.types.is_null(column.type):
        return np.zeros(len(column), np.int32), [None]
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()


class Labeller:
    """Numbers labels as they come, batch by batch. Which ones are the same is known at the end."""

    def __init__(self, from_text: bool, most: float = math.inf, as_text: bool = False) -> None:
        self._from_text, self._most, self._as_text = from_text, most, as_text
        self.spellings: dict[Any, list[str]] = {}  # known once settled
        self._seen: dict[tuple[Any, ...], int] = {}

    def add(self, columns: Sequence[Any]) -> np.ndarray:
        """A provisional number for each row, or -1 where a column is empty."""
        codes, values = factorize(columns[0])
        combinations = [(value,) for value in values[: int(min(self._most + 2, len(values)))]]
        for column in columns[1:]:
            more, values = factorize(column)
            used, codes = np.unique(
                codes.astype(np.int64) * len(values) + more, return_inverse=True
            )
            pairs = zip(*np.divmod(used, len(values)), strict=True)
            combinations = [
                (*combinations[i], values[j]) for i, j in pairs if i < len(combinations)
            ]
        numbers = [
            -1 if any(map(_is_missing, parts)) else self._seen.setdefault(parts, len(self._seen))
            for parts in combinations
        ]
        if len(self._seen) > self._most:
            raise InputError(
                f"The node column has over {self._most:,} distinct labels, which is the limit. "
                "Name a column with fewer, such as a region instead of an ID."
            )
        return np.array(numbers, np.int32)[codes]

    def settle(self) -> tuple[list[Any], np.ndarray]:
        """The sorted labels, and each provisional number's position among them, or -1."""
        columns = [self._canonical(column) for column in zip(*self._seen, strict=True)]
        rows = list(zip(*columns, strict=True))
        distinct = list(dict.fromkeys(row for row in rows if None not in row))
        try:
            distinct.sort()
        except TypeError:
            distinct.sort(key=str)
        place = {row: number for number, row in enumerate(distinct)}
        labels = [row[0] if len(row) == 1 else " | ".join(map(str, row)) for row in distinct]
        places = [place.get(row, -1) for row in rows]
        if self._from_text:
            self._note_spellings([labels[p] if p >= 0 else None for p in places])
        return labels, np.array([*places, -1], np.int32)

    def _note_spellings(self, labels: list[Any]) -> None:
        """`labels` has one for each combination that was seen."""
        if not any(isinstance(part, str) for parts in self._seen for part in parts):
            return
        ways: dict[Any, dict[str, None]] = {}
        for label, parts in zip(labels, self._seen, strict=True):
            ways.setdefault(label, {})[" | ".join(map(key_of, parts))] = None
        self.spellings = {
            label: list(texts)
            for label, texts in ways.items()
            if label is None or list(texts) != [str(label)]
        }

    def _canonical(self, values: Sequence[Any]) -> list[Any]:
        values = [v.decode(errors="replace") if isinstance(v, bytes) else plain(v) for v in values]
        if self._as_text:
            return [key_of(value) for value in values]
        if not self._from_text or not any(isinstance(value, str) for value in values):
            return values
        texts = [key_of(value) for value in values]
        whole = [bool(_WHOLE.fullmatch(text)) for text in texts]
        others = (text for text, is_whole in zip(texts, whole, strict=True) if not is_whole)
        if any(whole) and all(text.lower() in MISSING_WORDS for text in others):
            return [
                _as_whole(t) if is_whole else None for t, is_whole in zip(texts, whole, strict=True)
            ]
        # Labels that look alike are one, which is named without the characters that cannot be seen.
        forms = Counter(map(_as_seen, set(texts)))
        return [_as_seen(text) if forms[_as_seen(text)] > 1 else text for text in texts]


def merged_labels_note(spellings: Spellings) -> list[str]:
    """A note, if labels that differ by more than a decimal point were read as one."""
    for label, texts in spellings.items():
        distinct = list({re.sub(r"[.,]0*$", "", text): text for text in texts}.values())
        if label is not None and len(distinct) > 1:
            unseen = "" if "".join(texts).isascii() else " but for no-break or invisible characters"
            return [
                f"Labels that mean the same{unseen}, such as {listing(distinct, 3)}, were read as "
                "one. To tell them apart, set labels_as_text=true."
            ]
    return []


def alike_labels_note(labels: Sequence[Any]) -> list[str]:
    """A note, if labels that may be one thing typed in two ways were kept apart."""
    seen: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str):
            key = unicodedata.normalize("NFKC", label).casefold().translate(_STRAIGHT)
            if (other := seen.setdefault(" ".join(key.rstrip(".\0").split()), label)) != label:
                return [
                    f"Labels such as {other!r} and {label!r} differ only in case, spacing or "
                    "punctuation, and are separate nodes. If they are one, write them alike."
                ]
    return []
