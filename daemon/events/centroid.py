"""The `centroid` of an event message, which `focald waveforms` prints too."""

from pydantic import Field

from ...pipeline.centroid.verdict import LongWaves, Role
from .mechanism import Tensor
from .part import Part, rounded, significant


class EventCentroid(Part):
    role: Role = Field(
        description="`alone`: it gave `mechanism`. `joined`: it did with another method's result. "
        "`aside`: it did not earn that, and is at most in `other_mechanisms`, with grade D."
    )
    depth_km: float = Field(description="Of the best trial, below sea level.")
    time_shift_s: float = Field(description="After the origin time.")
    moment_nm: float = Field(description="Of the free tensor.")
    band_hz: tuple[float, float] = Field(description="Of the displacements that were fitted.")
    stations: int = Field(description="With a window in that band.")
    set_aside: tuple[str, ...] = Field(description="The windows that fit too badly, as `NET.STA P`, `ZR` or `T`.")
    variance_reduction: float = Field(description="With each window weighted as in the fit.")
    left_out_reduction: float = Field(description="The same where each station is predicted from the others.")
    others_reduction: float | None = Field(description="The same for the best other method's tensor.")
    singular_values: tuple[float, ...] = Field(description="Of the weighted Green's functions, over the largest.")
    unresolved: tuple[Tensor, ...] = Field(description="The tensors whose singular values are under 0.1.")
    one_mechanism: bool = Field(description="False if a mechanism that changes predicts left-out stations much better.")
    factorisation_misfit: float = Field(
        description="The share of six free moment-rate functions that is not one tensor."
    )


def describe_centroid(waves: LongWaves) -> EventCentroid:
    centroid, observed, trials = waves.centroid, waves.centroid.observed, waves.centroid.trials
    sites = observed.bank.network.sites
    aside = [cut for cut, weight in zip(observed.cuts, trials.best.weights, strict=True) if weight == 0]
    return EventCentroid(
        role=waves.role,
        depth_km=rounded(centroid.depth_km, 3),
        time_shift_s=significant(trials.best.centroid_s),
        moment_nm=significant(trials.moment_nm),
        band_hz=rounded(observed.bank.octave.band_hz, 5),
        stations=len(observed.stations),
        set_aside=tuple(f"{sites[cut.station].code} {cut.kind}" for cut in aside),
        variance_reduction=rounded(trials.best.variance_reduction, 2),
        left_out_reduction=rounded(trials.left_out_reduction, 2),
        others_reduction=rounded(waves.others_reduction, 2),
        singular_values=rounded(trials.singular[0].tolist(), 2),
        unresolved=tuple(map(Tensor.of, trials.unresolved)),
        one_mechanism=centroid.history.is_one_mechanism,
        factorisation_misfit=rounded(centroid.history.factorisation_misfit, 2),
    )
