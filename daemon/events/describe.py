"""From what the pipeline found to the event message."""

import hashlib
from dataclasses import asdict
from functools import cache
from importlib.metadata import version

import numpy as np

from ...pipeline.corrections import Corrections
from ...pipeline.detect.window import Window
from ...pipeline.earth.frame import wrap_deg
from ...pipeline.earth.model import P
from ...pipeline.event import Event
from ...pipeline.locate.hypocentre import Location
from ...pipeline.locate.pick import Pick
from ...pipeline.measure.amplitudes import Measurement
from ...pipeline.measure.magnitude import Magnitude
from ...pipeline.measure.shaking import local_magnitude
from ...pipeline.mechanism.greens.time_function import TimeFunction
from ...pipeline.network import Network
from ...stations.units import Floats, format_time, to_ns
from .centroid import describe_centroid
from .mechanism import describe_mechanism, describe_other
from .message import (
    SCHEMA_VERSION,
    AnyMagnitude,
    EllipsoidAxis,
    EventMagnitude,
    EventMessage,
    EventOrigin,
    EventPick,
    EventReading,
    Measuring,
    PeakMotion,
    Polarity,
    Provenance,
    SourceTimeFunction,
    StationShaking,
    Status,
)
from .part import Json, rounded, significant

_NINETY_PERCENT_3D = 2.5  # standard deviations: the root of chi-squared with three degrees of freedom


@cache
def _version() -> str:
    return version("focald")


def provenance(network: Network) -> Provenance:
    corrections = None
    if network.corrections != Corrections():
        corrections = hashlib.sha256(repr(network.corrections).encode()).hexdigest()[:12]
    return Provenance(
        focald=_version(), model=network.model.digest()[:12], corrections=corrections, learned=network.learned.digest
    )


def _head(network: Network, name: str) -> Json:
    """As the first revision of a new event. The catalogue changes that if it knows the event."""
    return {"schema": SCHEMA_VERSION, "id": name, "revision": 1, "detection": name, "provenance": provenance(network)}


def place(network: Network, time_ns: int, xyz_km: Floats) -> Json:
    longitude, latitude = network.frame.to_degrees(*xyz_km[:2])
    return {
        "time": format_time(time_ns),
        "latitude": rounded(float(latitude), 5),
        "longitude": rounded(float(longitude), 5),
        "depth_km": rounded(xyz_km[2], 3),
    }


def _ellipsoid(network: Network, location: Location) -> tuple[EllipsoidAxis, ...]:
    variances, columns = np.linalg.eigh(location.covariance[:3, :3])
    downward_axes = (columns * np.where(columns[2] < 0, -1, 1)).T
    return tuple(
        EllipsoidAxis(
            length_km=rounded(_NINETY_PERCENT_3D * np.sqrt(variance), 3),
            azimuth_deg=rounded(float(network.frame.true_azimuth_deg(location.xyz_km, axis)), 1),
            plunge_deg=rounded(np.degrees(np.arcsin(min(axis[2], 1))), 1),
        )
        for variance, axis in zip(variances[::-1], downward_axes[::-1], strict=True)
    )


def _origin(network: Network, event: Event) -> EventOrigin:
    location = event.origin.location
    widest_km2 = np.linalg.eigvalsh(location.covariance[:2, :2])[-1]
    optional = {"cluster_error_km": rounded(event.origin.cluster_error_km, 4), "template": event.template}
    return EventOrigin(
        **{key: value for key, value in optional.items() if value is not None},
        cluster=event.origin.cluster,
        found_by="template" if event.template else "onsets",
        **place(network, event.time_ns(location.time_s), location.xyz_km),
        time_error_s=rounded(np.sqrt(location.covariance[3, 3]), 3),
        horizontal_error_km=rounded(np.sqrt(widest_km2), 3),
        depth_error_km=rounded(np.sqrt(location.covariance[2, 2]), 3),
        ellipsoid=_ellipsoid(network, location),
        rms_s=rounded(location.rms_s, 3),
        gap_deg=rounded(event.gap_deg, 1),
        stations=len(event.rays),
        support=rounded(event.support, 1),
        probability=rounded(event.probability, 3),
        flags=event.flags,
    )


def _magnitude(size: Magnitude) -> EventMagnitude:
    optional: Json = {"method": size.method} if size.method else {}
    return EventMagnitude(
        value=rounded(size.mw, 2), type="Mw", error=rounded(size.spread, 2), stations=size.stations, **optional
    )


def _sizes(network: Network, event: Event) -> Json:
    magnitudes, local, sizes = [], local_magnitude(event.shaking), {}
    if event.magnitude:
        magnitudes.append(AnyMagnitude(**_magnitude(event.magnitude).model_dump(exclude={"method"})))
    if local:
        value, error = rounded((local.ml, local.spread), 2)
        magnitudes.append(AnyMagnitude(value=value, type="ML", error=error, stations=local.stations))
    rows = [
        StationShaking(
            station=network.sites[each.station].code,
            pgv_m_s=significant(each.pgv_m_s),
            pga_m_s2=significant(each.pga_m_s2),
            wood_anderson_nm=significant(each.wood_anderson_nm),
            ml=rounded(each.ml, 2),
            clipped=each.is_clipped,
        )
        for each in event.shaking
    ]
    if rows:
        pgv_m_s, pga_m_s2 = max(row.pgv_m_s for row in rows), max(row.pga_m_s2 for row in rows)
        peak = PeakMotion(pgv_m_s=pgv_m_s, pga_m_s2=pga_m_s2, clipped=any(row.clipped for row in rows))
        sizes = {"shaking": rows, "peak_motion": peak}
    return {"magnitudes": magnitudes, **sizes}


def _polarity(event: Event, pick: Pick) -> Polarity:
    sign = event.signs.get(pick.station)
    if pick.phase != P or sign is None or not sign.is_sure:
        return None
    return 1 if sign.polarity > 0 else -1


def _motion_turn_deg(event: Event, pick: Pick) -> float | None:
    motion_deg = event.motion_azimuths_deg.get(pick.station)
    if pick.phase != P or motion_deg is None:
        return None
    return float(wrap_deg(event.rays[pick.station][P].arrival_azimuth_deg - motion_deg))


def _pick(network: Network, event: Event, pick: Pick, residual_s: float, weight: float) -> EventPick:
    site, ray = network.sites[pick.station], event.rays[pick.station][pick.phase]
    sensor = event.sensors[pick.station, pick.phase]
    optional: Json = {"manual": True} if pick.is_reviewed else {}
    return EventPick(
        **optional,
        network=site.network,
        station=site.station,
        location=sensor.location,
        channel=sensor.channel,
        phase="P" if pick.phase == P else "S",
        time=format_time(event.time_ns(pick.time_s)),
        polarity=_polarity(event, pick),
        clipped=sensor.clipped,
        error_s=rounded(pick.error_s, 3),
        residual_s=rounded(residual_s, 3),
        weight=rounded(weight, 3),
        snr=rounded(pick.snr, 3),
        distance_km=rounded(ray.distance_km, 3),
        azimuth_deg=rounded(ray.azimuth_deg, 3),
        takeoff_deg=rounded(ray.takeoff_deg, 3),
        arrival_azimuth_deg=rounded(ray.arrival_azimuth_deg, 3),
        incidence_deg=rounded(ray.incidence_deg, 3),
        motion_turn_deg=rounded(_motion_turn_deg(event, pick), 3),
    )


def _reading(event: Event, measurement: Measurement) -> EventReading:
    swing, onset_time, peak_time = measurement.swing, None, None
    if swing:
        onset_time, peak_time = format_time(event.time_ns(swing.onset_s)), format_time(event.time_ns(swing.peak_s))
    recorded = measurement.recorded
    sizes: Json = {"size": recorded.amplitude, "size_noise": recorded.noise} if recorded.amplitude else {}
    return EventReading(**asdict(measurement.reading), **sizes, onset_time=onset_time, peak_time=peak_time)


def _time_function(found: TimeFunction) -> SourceTimeFunction:
    return SourceTimeFunction(
        neighbour=found.neighbour,
        start_s=significant(found.start_s),
        step_s=significant(found.step_s),
        shares=rounded(found.shares.tolist(), 3),
        duration_s=significant(found.duration_s),
        variance_reduction=rounded(found.variance_reduction, 2),
    )


def describe_event(network: Network, event: Event, status: Status) -> EventMessage:
    size, location = event.magnitude, event.origin.location
    fits = zip(event.origin.picks, location.residuals_s, location.weights, strict=True)
    optional = _sizes(network, event)
    mechanism = None
    if event.mechanism:
        mechanism = describe_mechanism(event.mechanism, size.moment_nm if size else None)
        optional["other_mechanisms"] = [describe_other(other, event.mechanism) for other in event.other_mechanisms]
    else:
        optional["no_mechanism_reason"] = event.no_mechanism_reason
    if event.band_hz:
        optional["readings"] = [_reading(event, each) for each in event.measurements if each.is_inverted]
        optional["spare_readings"] = [_reading(event, each) for each in event.measurements if not each.is_inverted]
        optional["measuring"] = Measuring(
            band_hz=event.band_hz,
            factor_sd_log10=event.factor_sd_log10,
            path_error=event.path_error,
            learned_paths=event.has_learned_paths,
        )
    if event.long_waves:
        optional["centroid"] = describe_centroid(event.long_waves)
    if event.awaits_long_waves:
        optional["awaits"] = "long_waves"
    if event.time_function:
        optional["source_time_function"] = _time_function(event.time_function)
    return EventMessage(
        **_head(network, event.event_id),
        status=status,
        origin=_origin(network, event),
        magnitude=_magnitude(size) if size else None,
        mechanism=mechanism,
        picks=tuple(_pick(network, event, *fit) for fit in fits),
        **optional,
    )


def describe_detection(network: Network, window: Window, name: str) -> EventMessage:
    """Where no origin could be worked out: under the first station to trigger."""
    first, volume = window.detection.first, network.volume
    east_km, north_km, station_depth_km = network.stations_km[first.station]
    xyz_km = np.array([east_km, north_km, (station_depth_km + volume.high_km[2]) / 2])
    travel_s = float(network.arrivals_s(xyz_km)[P, first.station])
    time_ns = first.time_ns - to_ns(travel_s)
    return describe_unplaced(network, name, time_ns, xyz_km, ("processing_failed",), "processing failed")


def describe_unplaced(
    network: Network, name: str, time_ns: int, xyz_km: Floats, flags: tuple[str, ...], reason: str
) -> EventMessage:
    """With no picks, and errors as wide as the volume."""
    volume = network.volume
    origin = EventOrigin(
        **place(network, time_ns, xyz_km),
        time_error_s=rounded(network.passing_s, 3),
        horizontal_error_km=rounded(float(volume.size_km[:2].max()), 3),
        depth_error_km=rounded(float(volume.size_km[2]), 3),
        ellipsoid=(),
        rms_s=0.0,
        gap_deg=360.0,
        stations=0,
        support=0.0,
        flags=flags,
    )
    return EventMessage(
        **_head(network, name),
        status="final",
        origin=origin,
        magnitude=None,
        mechanism=None,
        no_mechanism_reason=reason,
        picks=(),
    )
