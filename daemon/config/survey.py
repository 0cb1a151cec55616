"""From a configuration to a network: read its files, check them against each other, and get the tables."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...pipeline.corrections import Corrections
from ...pipeline.earth.formats import ModelOptions, read_model
from ...pipeline.earth.frame import Frame, Volume
from ...pipeline.earth.model import Model
from ...pipeline.earth.tables import build_tables
from ...pipeline.network import Network, Tuning, aperture_km, default_volume
from ...stations.errors import InputError
from ...stations.metadata.inventory import Site
from ...stations.metadata.readers import MIN_SITES
from ..processes import kill_pool, process_pool
from .corrections_file import load_corrections
from .inventory_cache import sites_of
from .keys import Config, ModelConfig
from .learned_folder import Field, read_field
from .learned_folder.swap import in_force, is_vacant
from .limits import check_network, check_settings

log = logging.getLogger(__name__)

_FLAT_EARTH_KM = 500.0  # by here the surface has curved 20 km below a plane


@dataclass(frozen=True, eq=False)
class Survey:
    """What the input files say, before anything is computed from them."""

    sites: tuple[Site, ...]
    frame: Frame
    model: Model
    volume: Volume
    corrections: Corrections
    field: Field | None = None

    def without_field(self) -> "Survey":
        """The user's own model, with the stations' faults as they are now corrected."""
        return replace(self, corrections=self.field.corrections if self.field else self.corrections, field=None)


def read_survey(config: Config, with_field: bool = True) -> Survey:
    sites = _local_sites(config, sites_of(config.stations, config.cache_path))
    model = _read_model(config.model)
    _check_cover(config, sites, model)
    frame = Frame.around(sites)
    stations_km = frame.positions_km(sites)
    if aperture_km(stations_km) < 0.01:
        raise InputError(f"{config.stations}: all stations are at one place. Give their coordinates in full.")
    volume = default_volume(stations_km, config.search.margin_km, config.search.max_depth_km)
    if volume.size_km.min() <= 0:
        raise InputError("search.max_depth_km or search.margin_km leaves nowhere to search. Make it larger.")
    check_settings(config, sites, frame, model, volume)
    codes = {site.code for site in sites}
    corrections = load_corrections(config.corrections, codes) if config.corrections else Corrections()
    if strangers := sorted(corrections.stations.keys() - codes):
        log.warning("%s names stations that are not in use: %s.", config.corrections, ", ".join(strangers))
    survey = Survey(sites, frame, model, volume, corrections)
    return replace(survey, field=_read_field(config, survey)) if with_field else survey


def _read_field(config: Config, survey: Survey) -> Field | None:
    folder = config.learned_path
    if folder is None or (config.learning.auto and is_vacant(in_force(folder))):
        return None
    field = read_field(folder, survey.sites, survey.frame, survey.corrections)
    if not survey.model.digest().startswith(field.head.learned_from.model):
        log.warning(
            "%s was learned from another model than %s. Learn again to start from that.", folder, config.model.path
        )
    return field


def report_path(config: Config) -> Path | None:
    return in_force(config.learned_path) / "report.html" if config.learned_path else None


def grid_km_for(config: Config, start: Model, model: Model) -> float | None:
    """A step that was chosen for a 1-D model would make the tables of a learned 3-D one far too large."""
    return config.model.grid_km if model.is_layered == start.is_layered else None


def _read_model(config: ModelConfig) -> Model:
    origin = Frame(*config.origin) if config.origin else None
    options = ModelOptions(
        config.format, origin, config.rotation_deg, config.x_axis, config.vp_vs, config.vs_path, config.columns
    )
    return read_model(config.path, options)


def _local_sites(config: Config, sites: tuple[Site, ...]) -> tuple[Site, ...]:
    """One mistyped coordinate must not stretch the grids over half the world."""
    positions_km = Frame.around(sites).positions_km(sites)
    middle = sites[int(np.linalg.norm(positions_km - np.median(positions_km, axis=0), axis=1).argmin())]
    distances_km = np.linalg.norm(Frame(middle.latitude, middle.longitude).positions_km(sites), axis=1)
    near = tuple(site for site, km in zip(sites, distances_km, strict=True) if km <= _FLAT_EARTH_KM)
    if len(near) < MIN_SITES:
        raise InputError(f"{config.stations}: the stations are over {_FLAT_EARTH_KM:g} km apart. Give a local network.")
    for site, km in zip(sites, distances_km, strict=True):
        if km > _FLAT_EARTH_KM:
            log.warning(
                "%s: %s is %.0f km from the others and is left out. Check its coordinates.",
                config.stations,
                site.code,
                km,
            )
    return near


def _check_cover(config: Config, sites: tuple[Site, ...], model: Model) -> None:
    longitudes, latitudes = np.array([(site.longitude, site.latitude) for site in sites]).T
    covered = model.covers(longitudes, latitudes)
    if not covered.any():
        swapped = np.abs(longitudes).max() <= 90 and model.covers(latitudes, longitudes).any()
        cure = "Latitude and longitude seem to be swapped in one file." if swapped else "Check its coordinates."
        raise InputError(
            f"{config.model.path}: the model covers none of the stations of {config.stations}, which lie near "
            f"latitude {latitudes.mean():.2f}, longitude {longitudes.mean():.2f}. {cure}"
        )
    if not covered.all():
        outside = ", ".join(site.code for site, inside in zip(sites, covered, strict=True) if not inside)
        log.warning("%s does not reach %s; its edge values are used there.", config.model.path, outside)


def build_network(config: Config, survey: Survey | None = None) -> Network:
    survey = survey or read_survey(config)
    stations_km = survey.frame.positions_km(survey.sites)
    field = survey.field
    model = field.model if field and field.model else survey.model
    spacing_km = grid_km_for(config, survey.model, model)
    pool = process_pool(config.worker_count)  # its processes start only if there are tables to solve
    try:
        tables = build_tables(model, survey.frame, stations_km, survey.volume, config.cache_path, spacing_km, pool.map)
    finally:
        kill_pool(pool)
    terms = config.local_magnitude
    tuning = Tuning(
        trigger_ratio=config.detection.trigger_ratio,
        trigger_bands_hz=config.detection.bands_hz,
        min_stations=min(config.detection.min_stations, len(survey.sites)),
        min_probability=config.detection.min_probability,
        coincidence_s=config.detection.coincidence_s,
        measuring_band_hz=config.mechanism.band_hz,
        fits_waveforms=config.mechanism.waveforms,
        ml_terms=(terms.per_log_km, terms.per_km, terms.constant) if terms else None,
        qp=config.model.qp,
        qs=config.model.qs,
        density_kg_m3=config.model.density_kg_m3,
    )
    network = Network(survey.sites, survey.frame, model, survey.volume, tables, tuning, survey.corrections)
    if field:
        network = replace(network, corrections=field.corrections, learned=field.learned)
    check_network(config, network)
    return network
