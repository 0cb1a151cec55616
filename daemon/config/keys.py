"""The configuration file: its keys and their meaning. What suits a given network is in `limits`."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from .yaml_file import Section, load_yaml

OWN_FIELD = "learned"  # in the state folder


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ".")) / path.expanduser()


def _file_or_address(value: object, info: ValidationInfo) -> Path | str:
    if not isinstance(value, str | Path):
        raise ValueError("give a file, a folder or a web address")
    if isinstance(value, str) and value.lower().startswith(("http://", "https://")):
        return value
    return _beside_file(Path(value), info)


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] >= band[1]:
        raise ValueError("give the lower corner first")
    return band


def _plain_name(name: str) -> str:
    if not re.fullmatch(r"[\w-][\w.-]{0,63}", name):
        raise ValueError("use letters, digits, dots, hyphens and underscores only")
    return name


FilePath = Annotated[Path, AfterValidator(_beside_file)]
Port = Annotated[int, Field(ge=1, le=65535)]
Host = Annotated[str, Field(pattern=r"^[\w.:%-]+$")]
Name = Annotated[str, AfterValidator(_plain_name)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
Band = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_rising)]


class ModelConfig(Section):
    path: FilePath = Field(description="The velocity model.")
    format: Literal["table", "simulps", "tomodd", "nonlinloc", "layers", "velest", "nd", "tvel", "netcdf"] | None = (
        Field(default=None, description="By default told from the file.")
    )
    origin: tuple[Latitude, Longitude] | None = Field(
        default=None, description="`[latitude, longitude]` of the origin of axes in km; east is positive."
    )
    rotation_deg: float | None = Field(
        default=None, description="How far the y axis is turned anticlockwise from north."
    )
    x_axis: Literal["east", "west"] | None = Field(
        default=None, description="Where x points before the rotation; west for SIMULPS, else east."
    )
    vp_vs: float | None = Field(default=None, gt=1, le=10, description="For a model that gives no Vs.")
    vs_path: FilePath | None = Field(default=None, description="Vs in a table, NonLinLoc grid or netCDF of its own.")
    columns: tuple[str, ...] = Field(default=(), description="Names for the columns of a table with no header.")
    qp: PositiveFloat | None = Field(default=None, description="Quality factor of P. Give both or neither.")
    qs: PositiveFloat | None = Field(default=None, description="Quality factor of S.")
    density_kg_m3: float | None = Field(default=None, description="Density; by default from Vp.")
    grid_km: PositiveFloat | None = Field(default=None, description="Horizontal spacing of the travel-time tables.")

    @model_validator(mode="after")
    def _both_q(self) -> "ModelConfig":
        if (self.qp is None) != (self.qs is None):
            raise ValueError("give both qp and qs, or neither")
        return self


class SearchConfig(Section):
    margin_km: float | None = Field(default=None, ge=0, description="How far beyond the stations to look.")
    max_depth_km: float | None = Field(default=None, description="How far below sea level to look.")


class DetectionConfig(Section):
    trigger_ratio: float = Field(default=5.0, gt=1, description="STA/LTA of energy at which a station triggers.")
    bands_hz: tuple[Band, ...] | None = Field(default=None, description="Trigger bands, as `[[low, high], ...]`.")
    min_stations: int = Field(default=4, ge=3, description="Stations that an event needs.")
    min_probability: float = Field(
        default=0.5, gt=0, lt=1, description="Least `origin.probability` of an event; below it, it is a candidate."
    )
    coincidence_s: PositiveFloat | None = Field(
        default=None, description="How long after a first trigger others may join it."
    )
    early: bool = Field(default=True, description="Give first word of an earthquake before its window closes.")
    wait_s: float = Field(default=10.0, gt=0, le=120, description="How long to wait for a slow or dead station.")


class MechanismConfig(Section):
    band_hz: Band | None = Field(default=None, description="Band for first swings; by default chosen for each event.")
    waveforms: bool = Field(default=True, description="Also fit whole waveforms, where they stand above the noise.")


class TlsConfig(Section):
    ca_file: FilePath | None = Field(
        default=None, description="Who may sign the server's certificate; by default the system's list."
    )
    cert_file: FilePath | None = Field(default=None, description="Our own certificate, if the server asks for one.")
    key_file: FilePath | None = Field(default=None, description="Its key.")


class Login(Section):
    tls: TlsConfig | None = Field(default=None, description="`true`, or its settings.")
    username: str | None = Field(
        default=None, pattern=r"^[!-~]+$", description="Without it, a SeedLink secret is a JWT."
    )
    password_file: FilePath | None = Field(default=None, description="A file that holds the secret.")
    password_credential: Name | None = Field(default=None, description="Or the name of a systemd credential.")

    @field_validator("tls", mode="before")
    @classmethod
    def _tls_switch(cls, value: Any) -> Any:
        return {"true": {}, "false": None}.get(value.lower(), value) if isinstance(value, str) else value


class SeedLinkConfig(Login):
    host: Host = Field(description="The server's name or address.")
    port: Port = Field(default=18000, description="Its port.")
    stations: tuple[str, ...] = Field(default=("*",), description="`NET.STA` patterns to ask it for.")
    channels: tuple[str, ...] = Field(
        default=("*",), description="`CHA` or `LOC.CHA` patterns to use from it, such as `HH?` or `00.EH?`."
    )
    protocol: int | None = Field(default=None, ge=3, le=4, description="3 or 4; by default the newest that it offers.")
    timeout_s: PositiveFloat = Field(default=30.0, description="Silence after which to reconnect.")


class MqttConfig(Login):
    host: Host = Field(default="127.0.0.1", description="The broker's name or address.")
    port: Port = Field(default=1883, description="Its port.")
    prefix: str = Field(default="focald", description="The start of every topic.")

    client_id: str | None = Field(
        default=None, pattern=r"^[\w.-]{1,64}$", description="Its name at the broker; by default made from the prefix."
    )
    quakeml: bool = Field(default=False, description="Also publish each revision as QuakeML on `<prefix>/quakeml`.")
    timeout_s: PositiveFloat = Field(default=10.0, description="Silence after which to reconnect.")

    @field_validator("prefix")
    @classmethod
    def _plain_topic(cls, prefix: str) -> str:
        if set(prefix) & set("+#$") or not prefix.isprintable() or not all(prefix.split("/")) or len(prefix) > 200:
            raise ValueError("write a plain topic, with no +, #, $ or empty level")
        return prefix


class ReviewConfig(Section):
    password_file: FilePath | None = Field(default=None, description="A file that holds the reviewers' password.")
    password_credential: Name | None = Field(default=None, description="Or the name of a systemd credential.")

    @model_validator(mode="after")
    def _has_one(self) -> "ReviewConfig":
        if (self.password_file is None) == (self.password_credential is None):
            raise ValueError("give either password_file or password_credential")
        return self


class HttpConfig(Section):
    host: Host = Field(default="127.0.0.1", description="The address to listen on.")
    port: int = Field(default=9464, ge=0, le=65535, description="The port; 0 takes a free one.")
    overlays: tuple[FilePath, ...] = Field(default=(), description="GeoJSON files to draw on the map.")
    tile_url: str | None = Field(default=None, description="Of map tiles, with `{z}`, `{x}` and `{y}`.")
    tile_credit: str = Field(default="", description="The credit that their owner asks for.")
    review: ReviewConfig | None = Field(default=None, description="Without it, nothing can be changed from the pages.")

    @field_validator("tile_url")
    @classmethod
    def _plain_tiles(cls, url: str | None) -> str | None:
        is_plain = url and re.fullmatch(r"https?://[A-Za-z0-9.:-]+/\S*", url)
        if url is not None and not (is_plain and all(part in url for part in ("{z}", "{x}", "{y}"))):
            raise ValueError("write it in quotes, as https://HOST/{z}/{x}/{y}.png, with one host")
        return url


class Region(Section):
    latitude: Latitude = Field(description="Of the circle's middle.")
    longitude: Longitude = Field(description="Of the circle's middle.")
    radius_km: PositiveFloat = Field(description="Its radius.")


class AlertRule(Section):
    min_magnitude: float | None = Field(default=None, description="Least Mw.")
    max_magnitude: float | None = Field(default=None, description="Greatest Mw.")
    min_ml: float | None = Field(default=None, description="Least local magnitude.")
    min_pgv_m_s: PositiveFloat | None = Field(default=None, description="Least peak ground velocity, at any station.")
    min_pga_m_s2: PositiveFloat | None = Field(default=None, description="Least peak ground acceleration.")
    min_depth_km: float | None = Field(default=None, description="Least depth below sea level.")
    max_depth_km: float | None = Field(default=None, description="Greatest depth.")
    region: Region | None = None
    min_quality: Literal["A", "B", "C", "D"] | None = Field(default=None, description="This grade or better.")
    source_types: tuple[Literal["shear", "opening", "closing", "clvd", "unresolved"], ...] = Field(
        default=(), description="Any of these."
    )
    early: bool = Field(default=False, description="Also alert from early messages, though never to a volume change.")


class ActivityRule(Section):
    span_s: float = Field(gt=0, le=1e9, description="The time over which earthquakes are counted.")
    count: int | None = Field(default=None, ge=1, description="It is raised at this many.")
    moment_nm: PositiveFloat | None = Field(default=None, description="Or at this summed moment.")
    clear_at: float = Field(default=0.5, ge=0, lt=1, description="It is cleared at this share of those.")
    min_magnitude: float | None = Field(default=None, description="Least Mw that counts.")
    region: Region | None = None

    @model_validator(mode="after")
    def _has_level(self) -> "ActivityRule":
        if self.count is None and self.moment_nm is None:
            raise ValueError("give count or moment_nm")
        return self


class LocalMagnitudeConfig(Section):
    per_log_km: float = Field(description="ML is log10 of the amplitude in nm, plus this times log10 R,")
    per_km: float = Field(description="plus this times R, the distance from the hypocentre in km,")
    constant: float = Field(description="plus this. Without these three, they are IASPEI's 1.11, 0.00189 and -2.09.")


class AlertsConfig(Section):
    max_age_s: PositiveFloat = Field(default=3600.0, description="An older event is published but raises no alert.")
    rules: dict[Name, AlertRule] = Field(default_factory=dict)
    activity: dict[Name, ActivityRule] = Field(default_factory=dict)


class RetentionConfig(Section):
    waveform_days: PositiveFloat = Field(default=30.0, description="How long events' waveforms are kept.")
    waveform_mb: PositiveFloat = Field(default=2000.0, description="Beyond this the oldest go sooner.")
    candidate_days: PositiveFloat = Field(default=30.0, description="How long candidates are kept.")
    max_candidates: int = Field(default=100_000, ge=0, le=10**9, description="Beyond this many the oldest go sooner.")


class LearningConfig(Section):
    auto: bool = Field(default=False, description="Learn again as events gather, into `learned` or the state folder.")
    min_new_events: int = Field(
        default=20, ge=1, description="Since the last time; or a quarter as many as then, if more."
    )
    interval_s: PositiveFloat = Field(default=3600.0, description="The least time from one try to the next.")


class Config(Section):
    stations: Annotated[Path | str, PlainValidator(_file_or_address), PlainSerializer(str)] = Field(
        description="StationXML or a folder of it, FDSN station text, dataless SEED, a table, or a web address."
    )
    model: ModelConfig
    corrections: FilePath | None = Field(default=None, description="Station corrections.")
    learned: FilePath | None = Field(default=None, description="A folder that `focald learn` wrote.")
    seedlink: tuple[SeedLinkConfig, ...] = ()
    mqtt: MqttConfig | None = None
    http: HttpConfig = HttpConfig()
    state_dir: FilePath | None = Field(default=None, description="The store's folder: systemd's, else `state`.")
    cache_dir: FilePath | None = Field(
        default=None, description="Travel-time tables: systemd's cache, else the user's."
    )
    workers: int | None = Field(
        default=None, ge=1, le=256, description="Processes for event work: one a core, up to 4."
    )
    job_timeout_s: PositiveFloat = Field(
        default=120.0, description="A worker that takes longer over one window or mechanism is ended."
    )
    alerts: AlertsConfig = AlertsConfig()
    retention: RetentionConfig = RetentionConfig()
    learning: LearningConfig = LearningConfig()
    search: SearchConfig = SearchConfig()
    detection: DetectionConfig = DetectionConfig()
    local_magnitude: LocalMagnitudeConfig | None = None
    mechanism: MechanismConfig = MechanismConfig()

    @property
    def cache_path(self) -> Path:
        users = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "focald"
        return self.cache_dir or Path(os.environ.get("CACHE_DIRECTORY") or users)

    @property
    def state_path(self) -> Path:
        return self.state_dir or Path("state")

    @property
    def learned_path(self) -> Path | None:
        return self.learned or (self.state_path / OWN_FIELD if self.learning.auto else None)

    @property
    def worker_count(self) -> int:
        return self.workers or min(os.cpu_count() or 1, 4)


def load_config(path: Path) -> Config:
    config = load_yaml(path, Config)
    state_dir = config.state_dir or Path(os.environ.get("STATE_DIRECTORY") or path.parent / "state")
    return config.model_copy(update={"state_dir": state_dir})
