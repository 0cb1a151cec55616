"""The corrections file."""

from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, PositiveFloat, field_validator

from ..pipeline.corrections import Corrections, Reversal, StationCorrection
from ..stations.units import EARLIEST_NS, LATEST_NS, from_datetime
from .yaml_file import Section, load_yaml

VERSION = 1


class _Reversal(Section):
    components: Literal["all", "vertical", "horizontals"] = "all"
    start: datetime | None = None
    end: datetime | None = None

    def resolved(self) -> Reversal:
        return Reversal(
            self.components != "horizontals",
            self.components != "vertical",
            from_datetime(self.start) if self.start else EARLIEST_NS,
            from_datetime(self.end) if self.end else LATEST_NS,
        )


class _Station(Section):
    reversed: tuple[_Reversal, ...] = ()
    rotation_deg: float = Field(0.0, ge=-360, le=360)
    p_delay_s: float = Field(0.0, ge=-10, le=10)
    s_delay_s: float = Field(0.0, ge=-10, le=10)
    p_sh_factor: PositiveFloat = 1.0

    @field_validator("reversed", mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return [value] if isinstance(value, dict) else value
        word = value.lower()
        return [] if word in ("false", "no") else [{"components": "all" if word in ("true", "yes") else word}]


class _File(Section):
    version: int
    p_sh_factor: PositiveFloat | None = None
    stations: dict[str, _Station] = Field(default_factory=dict)

    @field_validator("version")
    @classmethod
    def _known(cls, version: int) -> int:
        if version != VERSION:
            raise ValueError(f"this focald reads version {VERSION}; upgrade it")
        return version


def load_corrections(path: Path) -> Corrections:
    file = load_yaml(path, _File)
    stations = {
        code: StationCorrection(tuple(r.resolved() for r in s.reversed), **s.model_dump(exclude={"reversed"}))
        for code, s in file.stations.items()
    }
    return Corrections(stations, file.p_sh_factor)
