"""What one plane wave does in the layers: the motion at a sensor, for sources at many depths at once.

Depth z is down, and a wave varies as `exp(s t + i k x)`. Its displacement is U down, iV along x and iW across; the
tractions on a level plane are P, iS and iT. Everything above a level is summed up by the matrix that gives the
tractions there from the displacements, its impedance, and likewise everything below. Only decaying exponentials
enter, which keeps thick layers stable (Kennett 1983). Lengths are in km and stresses in GPa.

A matrix has its rows and columns first, and then one value for each pair of `s` and `k`. It is 2 by 2 for P and SV,
and 1 by 1 for SH.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....stations.units import Floats, Ints
from .layers import Layers

Complexes = NDArray[np.complex128]

KERNELS = 8  # U and V from each of Mzz, Mxz and Mxx; then W from Myz and Mxy
_SPEEDS_HOLD_AT_HZ = 1.0  # the custom for velocity models


class _Waves(NamedTuple):
    """The waves that go one way in a layer, one to a column."""

    motion: Complexes
    traction: Complexes


class _Layer(NamedTuple):
    down: _Waves
    up: _Waves
    fading: Complexes  # of each wave, across the layer


def _product(a: Complexes, b: Complexes) -> Complexes:
    result: Complexes = a[:, 0, None] * b[0]
    if len(b) == 2:
        result += a[:, 1, None] * b[1]
    return result


def _inverse(a: Complexes) -> Complexes:
    if len(a) == 1:
        return 1 / a
    over_determinant = 1 / (a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0])
    return np.asarray(np.array([[a[1, 1], -a[0, 1]], [-a[1, 0], a[0, 0]]]) * over_determinant)


def _moduli(layers: Layers, s: Complexes) -> tuple[Complexes, Complexes]:
    """Those of P and of S, by layer and `s`. Q is the same at all frequencies (Kjartansson 1979)."""
    logs = np.log(s / (2 * np.pi * _SPEEDS_HOLD_AT_HZ))
    p_modulus, rigidity = (
        (layers.density_kg_m3 / 1e3 * speeds**2)[:, None] * np.exp(np.outer(2 / np.pi * np.arctan(1 / quality), logs))
        for speeds, quality in ((layers.vp_km_s, layers.qp), (layers.vs_km_s, layers.qs))
    )
    return np.asarray(p_modulus, complex), np.asarray(rigidity, complex)


def _layer(
    p_modulus: Complexes, rigidity: Complexes, inertia: Complexes, k: Floats, thickness_km: float
) -> tuple[_Layer, _Layer]:
    """For P with SV, and for SH. `inertia` is the density times `s` squared."""
    p_rate, s_rate = np.sqrt(k * k + inertia / p_modulus), np.sqrt(k * k + inertia / rigidity)  # of fading with depth
    even = 2 * rigidity * k * k + inertia
    p_odd, s_odd = 2 * rigidity * k * p_rate, 2 * rigidity * k * s_rate
    fading = np.exp(-thickness_km * np.array([p_rate, s_rate]))
    down = _Waves(np.array([[-p_rate, k], [k, -s_rate]]), np.array([[even, -s_odd], [-p_odd, even]]))
    up = _Waves(np.array([[p_rate, k], [k, s_rate]]), np.array([[even, s_odd], [p_odd, even]]))
    ones, shear = np.ones((1, 1, len(k)), complex), (rigidity * s_rate)[None, None]
    return _Layer(down, up, fading), _Layer(_Waves(ones, -shear), _Waves(ones, shear), fading[1:])


def _through(
    impedance: Complexes, leaving: _Waves, returning: _Waves, fading: Complexes, needs_transfer: bool
) -> tuple[Complexes, Complexes | None]:
    """From the impedance at a layer's far side: that at its near side, and how motion there carries to the far."""
    echo = _product(
        _inverse(returning.traction - _product(impedance, returning.motion)),
        _product(impedance, leaving.motion) - leaving.traction,
    )
    near_echo = fading[:, None] * echo * fading
    per_motion = _inverse(_product(returning.motion, near_echo) + leaving.motion)
    near_impedance = _product(_product(returning.traction, near_echo) + leaving.traction, per_motion)
    if not needs_transfer:
        return near_impedance, None
    far_motion = (_product(returning.motion, echo) + leaving.motion) * fading
    return near_impedance, _product(far_motion, per_motion)


def _sweep(
    start: Complexes, steps: Sequence[tuple[_Waves, _Waves, Complexes]], sensor: int
) -> tuple[list[Complexes], dict[int, Complexes]]:
    """The impedance at each level in turn; and, from the sensor's level on, how motion there carries to the sensor."""
    impedances, to_sensor = [start], {sensor: np.eye(len(start), dtype=complex)[..., None]}
    for level, step in enumerate(steps):
        impedance, transfer = _through(impedances[-1], *step, needs_transfer=level >= sensor)
        impedances.append(impedance)
        if transfer is not None:
            to_sensor[level + 1] = _product(to_sensor[level], transfer)
    return impedances, to_sensor


def _responses(stack: Sequence[_Layer], sources: Ints, sensor: int) -> list[tuple[Complexes, Complexes]]:
    """For each source's level, the sensor's motion from a unit jump in displacement there, and from one in traction."""
    last, bottom = len(stack) - 1, stack[-1].down
    deep = _product(bottom.traction, _inverse(bottom.motion))
    above, upward = _sweep(0 * deep, [(each.up, each.down, each.fading) for each in stack[: sources.max()]], sensor)
    rising = [(each.down, each.up, each.fading) for each in reversed(stack[sources.min() : -1])]
    below, downward = _sweep(deep, rising, last - sensor)
    responses = []
    for level in sources.tolist():
        over, under = above[level], below[last - level]
        if level >= sensor:
            carried, other_side = upward[level], under
        else:
            carried, other_side = downward[last - level], over
        from_traction = _product(carried, _inverse(under - over))
        responses.append((-_product(from_traction, other_side), from_traction))
    return responses


def kernels(layers: Layers, sources_km: Floats, sensor_km: float, s: Complexes, k: Floats) -> Complexes:
    """By source, kernel and pair of `s` and `k`, for moments of 1 GPa km3."""
    layers = layers.split_at(np.append(sources_km, sensor_km))
    frequencies, at = np.unique(s, return_inverse=True)
    p_moduli, rigidities = (values[:, at] for values in _moduli(layers, frequencies))
    thicknesses_km = np.diff(layers.top_km, append=layers.top_km[-1])
    stacks = [
        _layer(p_modulus, rigidity, density / 1e3 * s * s, k, thickness_km)
        for p_modulus, rigidity, density, thickness_km in zip(
            p_moduli, rigidities, layers.density_kg_m3, thicknesses_km, strict=True
        )
    ]
    sources, sensor = layers.index(sources_km), int(layers.index(sensor_km))
    in_plane, across = (_responses([pair[kind] for pair in stacks], sources, sensor) for kind in (0, 1))
    result = np.empty((len(sources), KERNELS, len(k)), complex)
    for number, level in enumerate(sources):
        p_modulus, rigidity = p_moduli[level], rigidities[level]
        from_motion, from_traction = in_plane[number]
        from_mxx = k * from_traction[:, 1]
        result[number, 0:2] = (from_motion[:, 0] - (p_modulus - 2 * rigidity) * from_mxx) / p_modulus
        result[number, 2:4] = from_motion[:, 1] / rigidity
        result[number, 4:6] = from_mxx
        from_motion, from_traction = across[number]
        result[number, 6] = from_motion[0, 0] / rigidity
        result[number, 7] = k * from_traction[0, 0]
    return result
