"""Codes that mean no answer: those that the manifest gives for every variable, and those that look like it."""

import re
from dataclasses import replace

from engine.ingest.fields import as_number
from engine.ingest.manifest import Manifest
from engine.ingest.readers.source import ColumnInfo, bare_label

_NO_ANSWER = re.compile(
    r"\b(refus|declined|inapplicable|not applicable|n/a\b|do(es)? ?n[o'’]?t know|dk\b|unknown|not ascertained"
    r"|not (asked|administered|answered|interviewed|reached|reported|stated)|no (answer|response|data)|missing"
    r"|no (post|pre)[- a-z]* interview|interview breakoff|not in universe|niu\b|omitted|valid skip|skipped)"
)


def says_no_answer(label: str) -> bool:
    return _NO_ANSWER.search(label.casefold()) is not None


def with_file_wide_missing(info: ColumnInfo, manifest: Manifest) -> ColumnInfo:
    """What a file says of a column, with the manifest's `missing` and `missing_labels` added."""
    words = frozenset(map(bare_label, manifest.missing_labels))
    codes = [*manifest.missing, *(code for code, label in info.value_labels.items() if bare_label(label) in words)]
    numbers = [float(code) for code in codes if as_number(code) is not None]  # so that 09 is 9
    return replace(
        info,
        missing=(*info.missing, *codes),
        missing_ranges=(*info.missing_ranges, *zip(numbers, numbers, strict=True)),
        missing_words=words,
    )
