"""What is known to be wrong with the stations, beyond their metadata."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..stations.units import EARLIEST_NS, LATEST_NS


@dataclass(frozen=True)
class Reversal:
    """Components that record the opposite of the ground's motion, between two times."""

    vertical: bool
    horizontals: bool
    start_ns: int = EARLIEST_NS
    end_ns: int = LATEST_NS


@dataclass(frozen=True)
class StationCorrection:
    reversals: tuple[Reversal, ...] = ()
    rotation_deg: float = 0.0  # the horizontals point this far clockwise of where the metadata say
    p_delay_s: float = 0.0  # observed less predicted
    s_delay_s: float = 0.0
    p_sh_factor: float = 1.0  # observed P/S over the theory, beyond the network's factor

    def signs_at(self, time_ns: int) -> tuple[int, int]:
        """Factors for the vertical and for the horizontals."""
        holding = [r for r in self.reversals if r.start_ns <= time_ns < r.end_ns]
        return -1 if any(r.vertical for r in holding) else 1, -1 if any(r.horizontals for r in holding) else 1


@dataclass(frozen=True)
class Corrections:
    stations: Mapping[str, StationCorrection] = field(default_factory=dict)
    p_sh_factor: float | None = None  # None when it is not known

    def of(self, site_code: str) -> StationCorrection:
        return self.stations.get(site_code, StationCorrection())
