"""From counts to true ground motion: a channel's whole response, reduced to a signed gain and a shape.

The conventions are those of the SEED manual's appendix C, which StationXML keeps. The response is the product of its
stages, each stage's gain holds at that stage's own frequency, and the overall sensitivity is only their summary.
"""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..units import Floats

_METRES = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
_DERIVATIVES = {"": 0, "/S": 1, "S-1": 1, "/S2": 2, "/S/S": 2, "/SS": 2, "S-2": 2}
_ACCELERATIONS_M_S2 = {"G": 9.80665, "GAL": 1e-2}
_SPELLINGS = (
    (r"[\s*^().·_]", ""),
    ("²", "2"),
    ("MET(ER|RE)S?", "M"),
    ("SEC(OND)?S?", "S"),
    ("SQUARED", "2"),
    ("PER", "/"),
    ("CENTI", "C"),
    ("MILLI", "M"),
    ("MICRO|\N{GREEK CAPITAL LETTER MU}", "U"),
    ("NANO", "N"),
)
_UNIT_NAMES = ("m", "m/s", "m/s2")
_AGREEMENT = 0.05  # as far as evalresp lets a sensitivity differ from its stages before it warns
_LOWEST_HZ = 1.0  # the foot of the lowest band that is measured
_TOP_OF_RATE = 0.4  # about where a digitiser's own filter begins to cut
_USUAL_RATE_HZ = 100.0  # for metadata that give none
_STEPS_AN_OCTAVE = 6
_FLAT_SLOPE = 0.25  # in log amplitude over log frequency. At a sensor's corner it holds for under half an octave

Roots = tuple[complex, ...]


def _size(poles: Roots, zeros: Roots, frequencies_hz: Floats) -> Floats:
    s = 2j * np.pi * frequencies_hz[:, None]
    return np.asarray(np.abs(np.prod(s - np.array(zeros), axis=1) / np.prod(s - np.array(poles), axis=1)))


def _half_turns(roots: Roots) -> int:
    """0 or 1. Each real root to the right of the origin, above the band, turns the phase by half a cycle."""
    return sum(root.real > 2 * math.pi * _LOWEST_HZ for root in roots) % 2


@dataclass(frozen=True)
class Response:
    """Counts for one SI unit of the motion to which the sensor is flat. Poles and zeros are in rad/s."""

    gain: float  # negative if the channel inverts
    gain_frequency_hz: float  # within the flat band
    derivative: int  # of displacement: 1 for a seismometer, 2 for an accelerometer
    poles: Roots = ()
    zeros: Roots = ()
    doubts: tuple[str, ...] = ()  # disagreements within the metadata, and what was made of each
    has_sign: bool = True  # if not, the channel gives no first motions
    has_size: bool = True  # if not, the gain is 1 or -1

    def text(self) -> str:
        """For `focald check`."""
        size = "unknown gain"
        if self.has_size:
            size = f"{abs(self.gain):.4g} counts per {_UNIT_NAMES[self.derivative]} at {self.gain_frequency_hz:.3g} Hz"
        if not self.has_sign:
            return f"{size}, sign unknown"
        if self.gain < 0:
            return f"{size}, inverted"
        return f"{size}, upright"

    def shape(self, frequencies_hz: Floats) -> Floats:
        """Amplitude response, 1 at the gain's frequency."""
        size = _size(self.poles, self.zeros, np.append(frequencies_hz, self.gain_frequency_hz))
        return np.asarray(size[:-1] / size[-1])

    def transfer(self, s: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The shape with its phase, at values of the Laplace variable. It keeps the sign of the flat band."""
        ratio = np.prod(s[:, None] - np.array(self.zeros), axis=1) / np.prod(s[:, None] - np.array(self.poles), axis=1)
        size = _size(self.poles, self.zeros, np.array([self.gain_frequency_hz]))
        return np.asarray((-1) ** _half_turns((*self.poles, *self.zeros)) * ratio / size)


@dataclass(frozen=True)
class _Unit:
    in_si: float
    derivative: int

    def per_metre(self, frequency_hz: float) -> float:
        """How many of this unit a sine of one metre's displacement has."""
        return (2 * math.pi * frequency_hz) ** self.derivative / self.in_si


@dataclass(frozen=True)
class _Stage:
    """Its amplitude response is `gain * scale * _size(poles, zeros)`."""

    gain: float  # 0 if none is given
    poles: Roots = ()
    zeros: Roots = ()
    scale: float = 1.0  # what makes the filter 1 at the gain's frequency
    factor: float = 1.0  # the normalization factor as it is written, sign and all, for rad/s


def _read_unit(name: str | None) -> _Unit | None:
    """None unless it is a unit of ground motion. RESP files follow it with a dash and a description."""
    text = (name or "").upper().partition(" - ")[0]
    for pattern, plain in _SPELLINGS:
        text = re.sub(pattern, plain, text)
    if text in _ACCELERATIONS_M_S2:
        return _Unit(_ACCELERATIONS_M_S2[text], 2)
    for length, metres in _METRES.items():
        if text.startswith(length) and text.removeprefix(length) in _DERIVATIVES:
            return _Unit(metres, _DERIVATIVES[text.removeprefix(length)])
    return None


def _number(value: Any) -> float:
    """0 for one that is missing."""
    if value is None or not math.isfinite(value):
        return 0.0
    return float(value)


def _read_filter(source: Any) -> tuple[Roots, Roots, float]:
    """Poles, zeros and factor. A digital filter is flat over the band that is measured, so only its sign is kept."""
    kind = getattr(source, "pz_transfer_function_type", None) or getattr(source, "cf_transfer_function_type", "")
    factor = _number(getattr(source, "normalization_factor", None)) or 1.0
    numerator = np.array(getattr(source, "numerator", None) or getattr(source, "coefficients", None) or [], float)
    denominator = np.array(getattr(source, "denominator", None) or [1], float)
    if kind.startswith("LAPLACE"):
        poles, zeros = source.poles, source.zeros
    elif kind.startswith("ANALOG") and numerator.any() and denominator.any():
        poles, zeros = np.roots(denominator[::-1]), np.roots(numerator[::-1])
        factor = np.trim_zeros(numerator)[-1] / np.trim_zeros(denominator)[-1]
    else:
        # The taps of a low-pass add up to more than any one of them; those of a high-pass add up to nothing.
        inverts = len(denominator) == 1 and numerator.sum() < -0.5 * np.abs(numerator).max(initial=0)
        return (), (), math.copysign(1, -factor if inverts else factor)
    to_rad_s = 2 * math.pi if "HERTZ" in kind else 1.0
    return (
        tuple(complex(pole) * to_rad_s for pole in poles),
        tuple(complex(zero) * to_rad_s for zero in zeros),
        factor * to_rad_s ** (len(poles) - len(zeros)),
    )


def _size_at(poles: Roots, zeros: Roots, frequency_hz: float) -> float:
    """0 where it cannot serve to scale by, as for a seismometer at 0 Hz."""
    with np.errstate(all="ignore"):
        return _number(_size(poles, zeros, np.array([frequency_hz]))[0])


def _read_stage(source: Any, doubts: list[str]) -> _Stage:
    poles, zeros, factor = _read_filter(source)
    if not poles and not zeros:
        return _Stage(_number(source.stage_gain), factor=math.copysign(1, factor))
    at_gain = _size_at(poles, zeros, _number(source.stage_gain_frequency))
    normalized = abs(factor) * _size_at(poles, zeros, _number(getattr(source, "normalization_frequency", None)))
    if normalized and abs(normalized - 1) > _AGREEMENT:
        doubts.append(
            f"the normalization factor of stage {source.stage_sequence_number} gives {normalized:.3g} and not 1: "
            "check it, and whether the poles are in Hz or rad/s"
        )
    scale = 1 / at_gain if at_gain else abs(factor)
    return _Stage(_number(source.stage_gain), poles, zeros, scale, factor)


def _read_sign(stages: list[_Stage], sensitivity: float, doubts: list[str]) -> int | None:
    """A plus may be a size whose sign was dropped. A minus was meant."""
    minus_gains = sum(stage.gain < 0 for stage in stages)
    minus_factors = sum(stage.factor < 0 for stage in stages)
    turns = _half_turns(tuple(root for stage in stages for root in (*stage.poles, *stage.zeros)))
    if not minus_gains and not minus_factors:
        if turns:
            doubts.append(
                "a pole or zero with a positive real part needs a negative normalization factor, as in Guralp's "
                "older calibrations; the minus is taken to have been dropped"
            )
        if sensitivity >= 0:
            return 1
        if stages:
            doubts.append("the overall sensitivity is negative and no stage is; the channel is taken as inverted")
        return -1
    if (minus_gains + minus_factors + turns) % 2:
        if sensitivity > 0:
            doubts.append("the stages invert the signal and the overall sensitivity is positive; the stages are used")
        return -1
    if sensitivity < 0 and minus_gains % 2 == 0:
        doubts.append("the overall sensitivity is negative but the stages' signs cancel; it gives no first motions")
        return None
    return 1


def _is_whole(sources: list[Any]) -> bool:
    """Whether the stages lead all the way to counts, each with a gain."""
    if not sources or not all(_number(source.stage_gain) for source in sources):
        return False
    last = sources[-1]
    ends_in_volts = (last.output_units or "").upper() in ("V", "VOLT", "VOLTS", "MV")
    return not (ends_in_volts and hasattr(last, "poles"))


def _flat_band(poles: Roots, zeros: Roots, declared: int, rate_hz: float) -> tuple[int, float]:
    """The motion to which the sensor is flat, whichever one its metadata are written for, and a frequency there."""
    octaves = math.log2(max(_TOP_OF_RATE * (rate_hz or _USUAL_RATE_HZ) / _LOWEST_HZ, 4))
    frequencies_hz = _LOWEST_HZ * 2 ** np.arange(0, octaves, 1 / _STEPS_AN_OCTAVE)
    to_displacement = np.log(_size(poles, zeros, frequencies_hz) * frequencies_hz**declared)
    slopes = np.gradient(to_displacement, np.log(frequencies_hz))
    for derivative in (1, 2, 0):
        flat_hz = frequencies_hz[np.abs(slopes - derivative) < _FLAT_SLOPE]
        if len(flat_hz) >= _STEPS_AN_OCTAVE:
            return derivative, float(flat_hz[len(flat_hz) // 2])
    # A geophone with its corner high in the band.
    return 1, float(frequencies_hz[np.argmax(to_displacement - np.log(frequencies_hz))])


def _shaped(stages: list[_Stage], unit: _Unit, rate_hz: float) -> Response:
    """The stages' response, rewritten for the motion to which it is flat. Its gain is a size."""
    poles = [pole for stage in stages for pole in stage.poles]
    zeros = [zero for stage in stages for zero in stage.zeros]
    derivative, frequency_hz = _flat_band(tuple(poles), tuple(zeros), unit.derivative, rate_hz)
    gain = math.prod(abs(stage.gain) * stage.scale for stage in stages)
    gain *= _size_at(tuple(poles), tuple(zeros), frequency_hz)
    gain *= unit.per_metre(frequency_hz) / _Unit(1.0, derivative).per_metre(frequency_hz)
    zeros += [0j] * (unit.derivative - derivative)
    poles += [0j] * (derivative - unit.derivative)
    while 0j in poles and 0j in zeros:
        poles.remove(0j)
        zeros.remove(0j)
    return Response(gain, frequency_hz, derivative, tuple(poles), tuple(zeros))


def _summary_gain(response: Response, sensitivity: Any, unit: _Unit) -> float:
    """The overall sensitivity, carried from its own unit and frequency to those of the response's gain."""
    frequency_hz = _number(sensitivity.frequency)
    if frequency_hz <= 0:
        frequency_hz = response.gain_frequency_hz
    gain = abs(_number(sensitivity.value)) * unit.per_metre(frequency_hz)
    gain /= _Unit(1.0, response.derivative).per_metre(frequency_hz)
    return gain / float(response.shape(np.array([frequency_hz]))[0])


def _settled_gain(stages: list[_Stage], from_stages: float, from_summary: float, doubts: list[str]) -> float:
    if not from_summary:
        doubts.append("there is no overall sensitivity; the stages are used")
        return from_stages
    if math.isclose(from_stages, from_summary, rel_tol=_AGREEMENT):
        return from_stages
    # A response from a SAC pole-zero file can carry its gain in the normalization factor.
    as_written = from_stages * math.prod(abs(stage.factor) / stage.scale for stage in stages)
    is_in_factor = not 0.5 < as_written / from_stages < 2 and all(abs(stage.gain) == 1 for stage in stages[:1])
    if is_in_factor and math.isclose(as_written, from_summary, rel_tol=_AGREEMENT):
        doubts.append("the normalization factor holds the sensor's gain; the overall sensitivity is used")
        return from_summary
    doubts.append(
        f"the overall sensitivity is {from_summary / from_stages:.3g} times what the stages give; the stages are used"
    )
    return from_stages


def read_response(source: Any, rate_hz: float) -> Response | None:
    """From ObsPy's response. None if it says nothing of size or sign."""
    if source is None:
        return None
    sources, summary = source.response_stages, source.instrument_sensitivity
    sensitivity = _number(summary.value) if summary else 0.0
    doubts: list[str] = []
    stages = [_read_stage(stage, doubts) for stage in sources]
    if not sensitivity and not any(stage.gain for stage in stages):
        return None
    sign = _read_sign(stages, sensitivity, doubts)
    stage_name = sources[0].input_units if sources else None
    summary_name = summary.input_units if summary else None
    unit = _read_unit(stage_name) or _read_unit(summary_name)
    if unit is None:
        doubts.append(f"its input unit, {stage_name or summary_name}, is not ground motion such as m/s; it has no gain")
        return Response(sign or 1, _LOWEST_HZ, 1, doubts=tuple(doubts), has_sign=bool(sign), has_size=False)
    response = _shaped(stages, unit, rate_hz)
    gain = 0.0
    if sensitivity:
        gain = _summary_gain(response, summary, _read_unit(summary_name) or unit)
    if _is_whole(sources) and _read_unit(stage_name):
        gain = _settled_gain(stages, response.gain, gain, doubts)
    elif not gain:
        doubts.append("there is no overall sensitivity, and the stages stop short of counts; it has no gain")
    elif sources:
        doubts.append("the stages do not lead from ground motion to counts; the overall sensitivity is used")
    if response.derivative == 0 and not response.poles:
        doubts.append("with no poles, and a gain for displacement, it is taken for a true displacement sensor")
    gain = _number(gain)
    return replace(
        response, gain=(sign or 1) * (gain or 1), doubts=tuple(doubts), has_sign=bool(sign), has_size=gain > 0
    )
