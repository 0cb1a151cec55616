"""`focald check`: what was understood from the files."""

import asyncio
import time
from collections.abc import Iterator

from ...pipeline.detect.trigger import default_bands, usable_bands
from ...pipeline.mechanism.resolution import grade_map
from ...pipeline.network import Network, aperture_km
from .check_sites import describe_sites
from .keys import Config
from .probe_broker import probe_broker
from .probe_seedlink import probe_seedlink

_EXAMPLE_RATES_HZ = (100, 1000)


def describe(network: Network) -> Iterator[str]:
    model, volume, tuning = network.model, network.volume, network.tuning
    yield f"Stations: {len(network.sites)}, {aperture_km(network.stations_km):.1f} km across"
    yield from describe_sites(network.sites, time.time_ns())
    vp, vs = model.speeds_km_s
    nodes = f"1-D, {vp.size} rows" if model.is_layered else "3-D, {} x {} x {} nodes".format(*vp.shape)
    yield f"Model: {nodes}, depths {model.depth_km[0]:g} to {model.depth_km[-1]:g} km"
    covered = sum(bool(model.covers(site.longitude, site.latitude)) for site in network.sites)
    yield f"  it covers {covered} of the stations; beyond its last node it keeps its edge value"
    if axes := model.axes:
        yield (
            f"  axes in km from {axes.origin.latitude:.4f} {axes.origin.longitude:.4f}: "
            f"y toward {axes.y_azimuth_deg % 360:.1f} deg, "
            f"x toward {(axes.y_azimuth_deg + 90 * axes.x_sign) % 360:.1f} deg"
        )
    yield f"  Vp {vp.min():.2f} to {vp.max():.2f} km/s, Vp/Vs {(vp / vs).min():.2f} to {(vp / vs).max():.2f}"
    yield (
        f"  Qp {tuning.qp:g}, Qs {tuning.qs:g}"
        if tuning.qp
        else "  no Q, so the factor common to all P/S ratios is uncertain"
    )
    if network.learned.digest:
        library = network.learned.library
        clusters, templates = set(), 0
        if library:
            clusters, templates = {member.cluster for member in library.members}, len(library.templates)
        yield f"Learned field {network.learned.digest}: {len(clusters)} clusters, {templates} templates"
    yield "Settings"
    yield (
        f"  search: {volume.size_km[0]:.1f} x {volume.size_km[1]:.1f} km about {network.frame.latitude:.4f} "
        f"{network.frame.longitude:.4f}, depths {volume.low_km[2]:.1f} to {volume.high_km[2]:.1f} km"
    )
    yield f"  grids: search {network.grid.spacing_km:.2f} km, travel times {network.tables.grid.spacing_km[0]:.3f} km"
    yield from _trigger(network)
    yield f"  coincidence: {tuning.min_stations} stations within {network.coincidence_s:.3g} s"
    yield f"  events: a probability of at least {tuning.min_probability:g}; those with less are kept as candidates"
    yield "  first swings: " + (
        "{:g}-{:g} Hz".format(*tuning.measuring_band_hz) if tuning.measuring_band_hz else "a band chosen for each event"
    )
    yield from _resolution(network)


def _trigger(network: Network) -> Iterator[str]:
    """The bands follow the sample rate, which a table of stations does not give."""
    tuning = network.tuning
    stated_hz = {round(channel.rate_hz) for site in network.sites for channel in site.channels if channel.rate_hz}
    yield f"  trigger: ratio {tuning.trigger_ratio:g}" + ("" if stated_hz else "; the bands follow the sample rate")
    for rate_hz in sorted(stated_hz) or _EXAMPLE_RATES_HZ:
        bands_hz = default_bands(rate_hz, network.unit_s(rate_hz))
        if tuning.trigger_bands_hz:
            bands_hz = usable_bands(tuning.trigger_bands_hz, rate_hz)
        bands = ", ".join(f"{round(low, 1):g}-{round(high, 1):g}" for low, high in bands_hz)
        yield f"    at {rate_hz:g} samples a second: " + (f"{bands} Hz" if bands else "no band fits, so no trigger")


def _resolution(network: Network) -> Iterator[str]:
    volume = network.volume
    depths_km = [volume.low_km[2] + share * volume.size_km[2] for share in (0.12, 0.25, 0.5)]
    yield "The best grade that coverage allows (north up; ^ station; . no tensor can be resolved)"
    yield "  " + "   ".join(f"{f'at {depth_km:.1f} km':24}" for depth_km in depths_km).rstrip()
    for rows in zip(*(grade_map(network, depth_km) for depth_km in depths_km), strict=True):
        yield "  " + "   ".join(rows)


async def probe_servers(config: Config, network: Network) -> list[str]:
    """Whether the servers would serve the daemon."""
    probes = [probe_seedlink(server, network) for server in config.seedlink]
    lines = await asyncio.gather(*probes, probe_broker(config.mqtt))
    return lines if probes else ["SeedLink: not configured, so only replay would work", *lines]
