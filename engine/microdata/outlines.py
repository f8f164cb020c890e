"""A category's areas, ready to draw. They come from the owner's map, and tell nothing of any record."""

from dataclasses import dataclass
from typing import Any

Box = tuple[int, int, int, int]  # left, top, width, height


@dataclass(frozen=True)
class Area:
    code: str | None  # None for one that is no category
    path: str  # SVG path data, to be filled even-odd
    centre: tuple[int, int]
    tiny: bool  # too small to show a colour, so it needs a marker


@dataclass(frozen=True)
class Outlines:
    width: int
    height: int
    areas: list[Area]
    insets: list[Box]  # around far-flung parts, each of which has its own scale

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Outlines":
        areas = [Area(**area | {"centre": tuple(area["centre"])}) for area in document["areas"]]
        return cls(document["width"], document["height"], areas, [tuple(box) for box in document["insets"]])
