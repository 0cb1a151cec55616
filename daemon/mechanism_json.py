"""The `mechanism` object of an event message, which `focald invert` prints too."""

from dataclasses import asdict
from typing import Any

from ..pipeline.mechanism import tensor as tensors
from ..pipeline.mechanism.inversion import Mechanism
from ..stations.units import Floats

Json = dict[str, Any]


def rounded(value: Any, digits: int) -> Any:
    """Numbers rounded, through any lists and dicts."""
    if isinstance(value, dict):
        return {key: rounded(item, digits) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(item, digits) for item in value]
    return round(float(value), digits) + 0.0 if isinstance(value, float) else value


def significant(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.4g}")


def tensor_json(tensor: Floats) -> Json:
    return dict(zip(tensors.COMPONENTS, rounded(tensor.tolist(), 5), strict=True))


def tensor_from_json(components: Json) -> list[float]:
    return [components[name] for name in tensors.COMPONENTS]


def mechanism_json(mechanism: Mechanism, scalar_moment_nm: float | None = None) -> Json:
    m = mechanism
    return {
        "tensor_ned": tensor_json(m.tensor),
        "scalar_moment_nm": significant(scalar_moment_nm),
        "double_couple": rounded(asdict(m.double_couple.plane), 1),
        "k": rounded(m.k, 3),
        "epsilon": rounded(m.epsilon, 3),
        "k_range": rounded(m.k_range, 3),
        "uncertainty_deg": rounded(m.uncertainty_deg, 1),
        "source_type": m.source_type,
        "quality": m.quality,
        "epsilon_range": rounded(m.epsilon_range, 3),
        "shares": dict(zip(("volumetric", "double_couple", "clvd"), rounded(tensors.shares(m.tensor), 3), strict=True)),
        "axes": {
            name: rounded(asdict(axis), 3) for name, axis in zip("tip", tensors.principal_axes(m.tensor), strict=True)
        },
        "auxiliary_plane": rounded(asdict(m.double_couple.auxiliary_plane), 1),
        "double_couple_uncertainty_deg": rounded(m.double_couple_uncertainty_deg, 1),
        "rival_double_couples": [
            rounded(asdict(r.plane), 1) | {"probability": rounded(r.probability, 2)} for r in m.rivals
        ],
        "shear_probability": rounded(m.shear_probability, 3),
        "p_s_factor": rounded(m.p_s_factor, 3),
        "gap_deg": rounded(m.gap_deg, 1),
        "fit": rounded(asdict(m.fit), 3),
    }
