"""The manifest's [masking]."""

from typing import Any, Self

from pydantic import Field, model_validator

from engine.query import Name
from engine.schema import Schema

LEAST_RARE_PERCENT, LEAST_OTHER_PERCENT = 50, 2


class MaskingSpec(Schema):
    """Each number is the least that the promise of masking needs, so an owner may only raise it."""

    identifying: list[Name] = Field([], max_length=20)
    rare_below: int = Field(3, ge=3, le=1000)
    rare_percent: float = Field(LEAST_RARE_PERCENT, ge=LEAST_RARE_PERCENT, le=100)
    other_percent: float = Field(LEAST_OTHER_PERCENT, ge=LEAST_OTHER_PERCENT, le=100)
    blur: list[Name] = []
    blur_percent: float = Field(1, ge=1, le=50)
    done_by_owner: bool = False

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.done_by_owner and self.model_fields_set != {"done_by_owner"}:
            raise ValueError("with 'done_by_owner' nothing more is masked, so leave the other keys out")
        if not self.done_by_owner and not self.identifying:
            raise ValueError("list under 'identifying' the categories that an outsider could know")
        for key, names in (("identifying", self.identifying), ("blur", self.blur)):
            if len(set(names)) < len(names):
                raise ValueError(f"'{key}' lists a variable twice")
        return self

    @property
    def settings(self) -> dict[str, Any]:
        """Equal for two manifests that mask alike."""
        return self.model_dump() | {"identifying": sorted(self.identifying), "blur": sorted(self.blur)}
