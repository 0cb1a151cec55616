"""From a source that the search found to an origin: pick at its onsets, locate, pick the rest, and locate again."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..earth.model import P, S
from ..network import Network
from ..signal.seismogram import Seismogram
from .hypocentre import Location, locate
from .pick import Pick, pick_onset
from .search import Arrival, Finding

_PLAIN_SNR = 10.0  # an onset this clear is believed against the model. A judgement: less lets in other events' onsets
_PLAIN_SIDEWAYS = 2.0  # a judgement: an onset that is more sideways than this may well be S
_OUTLIER = 4.0  # in errors. A judgement: less drops good picks where the model is poor, and more keeps blunders
_LEAST_PICKS = 4  # a hypocentre's unknowns
_SETTLED_MISFIT = 2.0  # in errors: a pick that fits the first location as well as most do is not made again
# How far from a predicted time an onset is sought. All are judgements: wider finds more, and more that is wrong.
_LEAST_REACH = 0.1  # units
_USUAL_REACH = (0.08, 0.035)  # units for a site's delay, and a share of the travel time for a fair model
_WIDEST_REACH = (0.3, 0.12)  # likewise for a poor one, however loose the location is
_S_REACHES = 1.2  # Vs is known less well than Vp
_FAR_REACHES = 3.0  # for a plain P
# Shares of the time from P to S. They keep each phase from being taken for the other.
_P_LAG_REACH = 0.6
_S_LAG_REACH = 0.55
_FAR_LAG_REACH = 0.8
_P_PULSE = 0.2  # P's own pulse, which is no part of the coda that S is weighed against


@dataclass(frozen=True, eq=False)
class Origin:
    location: Location
    picks: tuple[Pick, ...]
    cluster: str | None = None
    cluster_error_km: float | None = None  # if it was placed against that cluster


def _picks_at_arrivals(finding: Finding, grams: Mapping[int, Seismogram]) -> list[Pick]:
    picks = []
    for arrival in finding.arrivals:
        if arrival.station in grams:
            gram = grams[arrival.station].of(arrival.phase)
            p_s, s_s = finding.expected_s(arrival.station)
            after_s = arrival.time_s - (1 - _P_PULSE) * (s_s - p_s) if arrival.phase == S else -np.inf
            reach_s = _LEAST_REACH * gram.unit_s + 2 * arrival.error_s
            picks.append(pick_onset(gram, arrival.phase, arrival.time_s, reach_s, after_s))
    return [pick for pick in picks if pick]


def _settled(picks: list[Pick], location: Location) -> dict[tuple[int, int], Pick]:
    """The picks that need no second look, by station and phase."""
    misfits = np.abs(location.residuals_s / location.errors_s)
    return {
        (pick.station, pick.phase): pick
        for pick, misfit in zip(picks, misfits, strict=True)
        if misfit < _SETTLED_MISFIT
    }


def _guided_p(gram: Seismogram, expected_s: float, reach_s: float, lag_s: float) -> Pick | None:
    """`lag_s` is the time from P to S."""
    pick = pick_onset(gram, P, expected_s, min(reach_s, _P_LAG_REACH * lag_s + _LEAST_REACH / 2 * gram.unit_s))
    if pick:
        return pick
    # Where the model or the clock is poor, a plain first arrival may lie beyond the usual reach.
    far = pick_onset(gram, P, expected_s, min(_FAR_REACHES * reach_s, _FAR_LAG_REACH * lag_s))
    return far if far and far.snr >= _PLAIN_SNR and (far.sideways or 0) < _PLAIN_SIDEWAYS else None


def _guided_s(gram: Seismogram, p_s: float, reach_s: float, lag_s: float) -> Pick | None:
    """It is sought from P as picked: a late P means a slow path or a late clock, and S is late too."""
    reach_s = min(_S_REACHES * reach_s, _S_LAG_REACH * lag_s)
    return pick_onset(gram, S, p_s + lag_s, reach_s, p_s + _P_PULSE / 2 * lag_s)


def guided_picks(
    network: Network, location: Location, grams: Mapping[int, Seismogram], settled: Mapping[tuple[int, int], Pick]
) -> list[Pick]:
    stations = np.array(list(grams))
    units_s = np.array([gram.unit_s for gram in grams.values()])
    travel_s, slopes = network.tables.time_and_gradient([[P], [S]], stations, location.xyz_km)
    slopes = np.concatenate([slopes, np.ones((*travel_s.shape, 1))], axis=-1)
    doubt_s = np.sqrt(np.einsum("psi,ij,psj->ps", slopes, location.covariance, slopes))
    reach_s = _USUAL_REACH[0] * units_s + _USUAL_REACH[1] * travel_s + 2 * np.hypot(doubt_s, location.rms_s)
    reach_s = np.minimum(reach_s, _WIDEST_REACH[0] * units_s + _WIDEST_REACH[1] * travel_s)
    expected_s = location.time_s + travel_s + network.delays_at(location.xyz_km)[:, stations]
    picks = []
    for (station, gram), (p_s, s_s), (p_reach_s, s_reach_s) in zip(
        grams.items(), expected_s.T.tolist(), reach_s.T.tolist(), strict=True
    ):
        lag_s = s_s - p_s
        p = settled.get((station, P)) or _guided_p(gram, p_s, p_reach_s, lag_s)
        s = settled.get((station, S)) or _guided_s(gram.of(S), p.time_s if p else p_s, s_reach_s, lag_s)
        picks += [p, s]
    return [pick for pick in picks if pick]


def _is_taken(pick: Pick, taken: Sequence[Arrival]) -> bool:
    return any(
        other.station == pick.station and abs(other.time_s - pick.time_s) < 2 * (other.error_s + pick.error_s)
        for other in taken
    )


def can_locate(network: Network, picks: list[Pick]) -> bool:
    return len(picks) >= _LEAST_PICKS and len({pick.station for pick in picks}) >= network.tuning.min_stations


def _without_outliers(picks: list[Pick], location: Location) -> list[Pick]:
    """A plain onset is kept though it misfits, with next to no weight: it is how a bad clock is found."""
    misfits = np.abs(location.residuals_s / location.errors_s)
    return [pick for pick, misfit in zip(picks, misfits, strict=True) if misfit < _OUTLIER or pick.snr >= _PLAIN_SNR]


def _covering_rivals(location: Location, finding: Finding) -> Location:
    """Where other places fit, the error reaches them too: at odds of one in ten, the 90 % ellipsoid just does."""
    covariance, best = location.covariance.copy(), finding.best
    odds = [math.exp(rival.log_evidence - best.log_evidence) for rival in finding.rivals]
    for rival, against_best in zip(finding.rivals, odds, strict=True):
        offset = np.append(rival.xyz_km - best.xyz_km, rival.time_s - best.time_s)
        covariance += min(2 * against_best / (1 + sum(odds)), 0.5) * np.outer(offset, offset)
    return replace(location, covariance=covariance)


def find_origin(
    network: Network, finding: Finding, grams: Mapping[int, Seismogram], taken: Sequence[Arrival]
) -> Origin | None:
    """`taken` are the arrivals of other earthquakes. None if too few onsets can be picked."""
    picks = _picks_at_arrivals(finding, grams)
    if len(picks) < _LEAST_PICKS:
        return None
    location = locate(network, picks, finding.best.xyz_km)
    picks = guided_picks(network, location, grams, _settled(picks, location))
    picks = [pick for pick in picks if not _is_taken(pick, taken)]
    if not can_locate(network, picks):
        return None
    location = locate(network, picks, location.xyz_km)
    kept = _without_outliers(picks, location)
    if not can_locate(network, kept):
        return None
    if len(kept) < len(picks):
        location = locate(network, kept, location.xyz_km)
    return Origin(_covering_rivals(location, finding), tuple(kept))
