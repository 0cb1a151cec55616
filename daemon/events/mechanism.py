"""The `mechanism` of an event message, which `focald invert` prints too."""

from dataclasses import asdict

import numpy as np
from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from ...pipeline.mechanism import tensor as tensors
from ...pipeline.mechanism.result import DoubleCouple, Mechanism, Method, Quality, SourceType
from ...pipeline.mechanism.source_models import tensile_shear
from ...stations.units import Floats
from .part import Part, rounded, significant


class Tensor(Part):
    mxx: float
    mxy: float
    myy: float
    mxz: float
    myz: float
    mzz: float

    @classmethod
    def of(cls, tensor: Floats) -> "Tensor":
        return cls(**dict(zip(tensors.COMPONENTS, rounded(tensor.tolist(), 5), strict=True)))

    def vector(self) -> Floats:
        return np.array([self.mxx, self.mxy, self.myy, self.mxz, self.myz, self.mzz])


class FaultPlane(Part):
    strike: float = Field(ge=0, le=360)
    dip: float = Field(ge=0, le=90)
    rake: float = Field(ge=-180, le=180)

    @classmethod
    def of(cls, plane: tensors.Plane) -> "FaultPlane":
        return cls(**rounded(asdict(plane), 1))


class ShearSolution(FaultPlane):
    probability: float


class PrincipalAxis(Part):
    moment: float
    trend_deg: float
    plunge_deg: float


class Axes(Part):
    t: PrincipalAxis
    i: PrincipalAxis
    p: PrincipalAxis

    @classmethod
    def of(cls, tensor: Floats) -> "Axes":
        t, i, p = (PrincipalAxis(**rounded(asdict(axis), 3)) for axis in tensors.principal_axes(tensor))
        return cls(t=t, i=i, p=p)


class Shares(Part):
    volumetric: float
    double_couple: float
    clvd: float


class Crack(Part):
    strike: float
    dip: float


class CrackWithShear(Part):
    misfit_deg: float = Field(description="Its angle to the full tensor.")
    r_tf: float = Field(description="The crack's share of the moment, if crack and fault are separate.")
    crack: Crack = Field(description="That crack's `strike` and `dip`.")
    shear_planes: tuple[FaultPlane, ...] = Field(description="That fault's two possible planes.")
    opening_shear_r_tf: float = Field(description="The share, if one fault opens as it slips.")
    opening_shear_planes: tuple[FaultPlane, ...] = Field(description="Its two possible planes.")


class DataFit(Part):
    polarities: int = Field(description="Signs used.")
    ratios: int = Field(description="Ratios used. From waveforms, they are between the windows.")
    polarity_misfit: float = Field(description="Share of signs contradicted.")
    ratio_mard: float | None = Field(description="Mean absolute relative deviation.")
    misfit_stations: tuple[str, ...] = Field(description="Stations with a reading that was discounted.")


class EventMechanism(Part):
    tensor_ned: Tensor = Field(description="x north, y east, z down; scalar moment 1.")
    scalar_moment_nm: float | None = Field(description="Null without responses.")
    double_couple: FaultPlane = Field(description="The best pure shear source.")
    k: float = Field(ge=-1, le=1, description="Share of volume change: positive opens.")
    epsilon: float = Field(ge=-0.5, le=0.5, description="Departure of the deviatoric part from a double couple.")
    k_range: tuple[float, float] = Field(description="90 % interval.")
    uncertainty_deg: float = Field(description="90 % bound on the angle to the true tensor.")
    source_type: SourceType = Field(description="What the data require.")
    quality: Quality = Field(description="The grade.")
    epsilon_range: tuple[float, float] = Field(description="90 % interval.")
    shares: Shares = Field(description="They sum to 1.")
    axes: Axes = Field(description="Tension, intermediate and pressure axes of the tensor.")
    auxiliary_plane: FaultPlane = Field(description="The double couple's other plane.")
    double_couple_uncertainty_deg: float = Field(description="90 % bound (Kagan angle), if the source is shear.")
    rival_double_couples: tuple[ShearSolution, ...] = Field(
        description="Other shear solutions, each with its `probability`."
    )
    tensile_shear: CrackWithShear | SkipJsonSchema[None] = Field(
        default=None, description="The nearest tensor that is a crack with shear."
    )
    shear_probability: float = Field(description="That a double couple suffices, from even odds.")
    opening_probability: float | SkipJsonSchema[None] = Field(
        default=None,
        description="That the volume grew, allowing for the doubt in the P/S factor. Absent in older events.",
    )
    closing_probability: float | SkipJsonSchema[None] = Field(default=None, description="That it shrank.")
    p_s_factor: float = Field(description="The fitted factor common to all the readings' P/S ratios.")
    gap_deg: float = Field(description="Radius of the largest empty cap of the focal sphere.")
    fit: DataFit
    method: Method | SkipJsonSchema[None] = Field(
        default=None,
        description="`ratios`: from its own first swings. `relative`: from its cluster. "
        "`waveforms`: from computed waveforms, alone or joined with one of those. Absent in older events.",
    )
    covariance: tuple[tuple[float, ...], ...] | SkipJsonSchema[None] = Field(
        default=None, description="Of the plausible tensors about `tensor_ned`, in that order. Absent in older events."
    )


class OtherMechanism(Part):
    method: Method = Field(description="Which gave it.")
    angle_deg: float = Field(description="Between its tensor and that of `mechanism`.")
    tensor_ned: Tensor = Field(description="As in `mechanism`, like the keys that follow.")
    double_couple: FaultPlane
    k: float
    k_range: tuple[float, float]
    uncertainty_deg: float
    source_type: SourceType
    quality: Quality


def describe_shear(solution: DoubleCouple) -> ShearSolution:
    return ShearSolution(**rounded(asdict(solution.plane), 1), probability=rounded(solution.probability, 2))


def _describe_crack(tensor: Floats) -> CrackWithShear:
    model = tensile_shear(tensor)
    strike, dip = rounded(model.crack_strike_dip, 1)
    return CrackWithShear(
        misfit_deg=rounded(model.misfit_deg, 1),
        r_tf=rounded(model.r_tf, 3),
        crack=Crack(strike=strike, dip=dip),
        shear_planes=tuple(map(FaultPlane.of, model.shear_planes)),
        opening_shear_r_tf=rounded(model.opening_shear_r_tf, 3),
        opening_shear_planes=tuple(map(FaultPlane.of, model.opening_shear_planes)),
    )


def describe_mechanism(found: Mechanism, scalar_moment_nm: float | None = None) -> EventMechanism:
    volumetric, double_couple, clvd = rounded(tensors.shares(found.tensor), 3)
    offsets = found.samples - found.tensor
    return EventMechanism(
        tensor_ned=Tensor.of(found.tensor),
        scalar_moment_nm=significant(scalar_moment_nm),
        double_couple=FaultPlane.of(found.double_couple.plane),
        k=rounded(found.k, 3),
        epsilon=rounded(found.epsilon, 3),
        k_range=rounded(found.k_range, 3),
        uncertainty_deg=rounded(found.uncertainty_deg, 1),
        source_type=found.source_type,
        quality=found.quality,
        epsilon_range=rounded(found.epsilon_range, 3),
        shares=Shares(volumetric=volumetric, double_couple=double_couple, clvd=clvd),
        axes=Axes.of(found.tensor),
        auxiliary_plane=FaultPlane.of(found.double_couple.auxiliary_plane),
        double_couple_uncertainty_deg=rounded(found.double_couple_uncertainty_deg, 1),
        rival_double_couples=tuple(map(describe_shear, found.rivals)),
        tensile_shear=_describe_crack(found.tensor),
        shear_probability=rounded(found.shear_probability, 3),
        opening_probability=rounded(found.opening_probability, 3),
        closing_probability=rounded(found.closing_probability, 3),
        p_s_factor=rounded(found.p_s_factor, 3),
        gap_deg=rounded(found.gap_deg, 1),
        fit=DataFit(**rounded(asdict(found.fit), 3)),
        method=found.method,
        covariance=rounded((offsets.T @ offsets / len(offsets)).tolist(), 5),
    )


def describe_other(found: Mechanism, chosen: Mechanism) -> OtherMechanism:
    shared = describe_mechanism(found).model_dump(include=set(OtherMechanism.model_fields))
    return OtherMechanism(**shared, angle_deg=rounded(float(tensors.angle_deg(found.tensor, chosen.tensor)), 1))
