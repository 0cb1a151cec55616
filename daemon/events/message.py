"""The event message and the candidate's record. Their JSON, schema and reference page follow from these models."""

from dataclasses import fields, replace
from typing import Annotated, Any, Final, Literal

from pydantic import AfterValidator, ConfigDict, Field, WithJsonSchema
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, SkipJsonSchema

from ...pipeline.mechanism.readings import Reading
from ...stations.units import parse_time
from .centroid import EventCentroid
from .mechanism import EventMechanism, OtherMechanism
from .part import Json, Part, dumps

SCHEMA_VERSION: Final = 1
CANDIDATE_SCHEMA: Final = 1
CANDIDATES_FILE = "candidates.jsonl"  # of a replay
Status = Literal["preliminary", "final", "retracted"]
AlertState = Literal["raised", "withdrawn"]
EventType = Literal["earthquake", "blast", "not existing"]
Polarity = Literal[1, -1, None]
Absent = SkipJsonSchema[None]  # of a key that is left out, and is never null


def _readable_time(text: str) -> str:
    parse_time(text)
    return text


# Times stay text, so that they come back as they were written.
Time = Annotated[str, AfterValidator(_readable_time), WithJsonSchema({"type": "string", "format": "date-time"})]


class EllipsoidAxis(Part):
    length_km: float = Field(description="Half-length.")
    azimuth_deg: float = Field(description="From north.")
    plunge_deg: float = Field(description="Down from horizontal.")


class EventOrigin(Part):
    time: Time = Field(description="UTC.")
    latitude: float = Field(ge=-90, le=90, description="WGS84 degrees.")
    longitude: float = Field(ge=-180, le=180, description="WGS84 degrees.")
    depth_km: float = Field(description="Below sea level.")
    time_error_s: float = Field(description="One standard deviation.")
    horizontal_error_km: float = Field(description="One standard deviation, in the worst direction.")
    depth_error_km: float = Field(description="One standard deviation.")
    ellipsoid: tuple[EllipsoidAxis, ...] = Field(description="Axes of the 90 % ellipsoid, longest first.")
    rms_s: float = Field(description="Weighted residual.")
    gap_deg: float = Field(description="Largest azimuthal gap.")
    stations: int = Field(description="Stations with a pick.")
    support: float = Field(description="Picks, each counted 0 to 1 by its clarity and fit.")
    probability: Annotated[float, Field(ge=0, le=1)] | Absent = Field(
        default=None, description="That this is a local earthquake. Absent if processing failed, and in older events."
    )
    cluster: str | None = Field(default=None, description="The learned cluster that it lies in.")
    cluster_error_km: float | Absent = Field(
        default=None, description="RMS error of its place within that cluster, if waveforms gave that place."
    )
    found_by: Literal["onsets", "template"] | Absent = Field(
        default=None,
        description="With `template`, each pick is the template's, moved by the lag that its record shows.",
    )
    template: str | Absent = Field(default=None, description="The id of the event whose waveforms found it.")
    flags: tuple[str, ...] = Field(
        description="Reasons to distrust the hypocentre: "
        "`at_search_edge`, `outside_model`, `outside_network`, `processing_failed`."
    )

    @property
    def time_ns(self) -> int:
        return parse_time(self.time)


class EventMagnitude(Part):
    value: float = Field(description="(log10 M0 - 9.1) / 1.5.")
    type: Literal["Mw"] = Field(description="Moment magnitude.")
    error: float = Field(description="Scatter of the stations' values.")
    stations: int = Field(description="Stations used.")
    method: Literal["waveforms", "long_spectra"] | Absent = Field(
        default=None, description="Of an earthquake too large for the usual spectra: its centroid, or longer windows."
    )


class AnyMagnitude(Part):
    value: float = Field(description="On its own scale.")
    type: Literal["Mw", "ML"] = Field(description="ML is from simulated Wood-Anderson amplitudes.")
    error: float = Field(description="Scatter of the stations' values.")
    stations: int = Field(description="Stations used.")


class StationShaking(Part):
    station: str = Field(description="`NET.STA`.")
    pgv_m_s: float = Field(description="Peak ground velocity, on any one component.")
    pga_m_s2: float = Field(description="Peak ground acceleration.")
    wood_anderson_nm: float | None = Field(description="Geometric mean of the horizontals' peaks. Null in the noise.")
    ml: float | None = Field(description="This station's.")
    clipped: bool = Field(description="The sensor clipped, so all are lower bounds.")


class PeakMotion(Part):
    pgv_m_s: float = Field(description="The largest in `shaking`.")
    pga_m_s2: float = Field(description="Likewise.")
    clipped: bool = Field(description="A sensor clipped, so these may be too low.")


class Review(Part):
    by: str = Field(description="The name that the reviewer gave.")
    time: Time = Field(description="Of the commit.")
    event_type: EventType = Field(description="With `not existing`, the status is `retracted`.")


class EventPick(Part):
    network: str = Field(description="Code.")
    station: str = Field(description="Code.")
    location: str | Absent = Field(default=None, description="Code of the sensor that it was read on.")
    channel: str | Absent = Field(default=None, description="Code of the vertical for P, and of a horizontal for S.")
    phase: Literal["P", "S"] = Field(description="The wave.")
    time: Time = Field(description="As measured, less any known clock error.")
    polarity: Polarity = Field(description="True ground motion of P: 1 is up. Null abstains.")
    clipped: bool = Field(default=False, description="The sensor clipped during the event.")
    manual: Literal[True] | Absent = Field(default=None, description="Its time or its sign is a person's.")
    error_s: float = Field(description="One standard deviation.")
    residual_s: float = Field(description="Observed less predicted, after station delays.")
    weight: float = Field(description="0 to 1; an outlier has little.")
    snr: float = Field(description="In amplitude.")
    distance_km: float = Field(description="Epicentral.")
    azimuth_deg: float = Field(description="Of the ray at the source.")
    takeoff_deg: float = Field(description="From straight down.")
    arrival_azimuth_deg: float | Absent = Field(default=None, description="Of the ray at the station.")
    incidence_deg: float = Field(description="From straight up, at the station.")
    motion_turn_deg: float | None = Field(
        description="The ray's azimuth less that of P's particle motion, where that is clear."
    )

    @property
    def site(self) -> str:
        return f"{self.network}.{self.station}"

    @property
    def time_ns(self) -> int:
        return parse_time(self.time)


class EventReading(Part):
    station: str = Field(description="`NET.STA`.")
    phase: Literal["P", "SH", "SV", "SN", "SE", "SVZ"] = Field(description="The component of motion.")
    azimuth_deg: float = Field(description="Of the ray at the source.")
    takeoff_deg: float = Field(description="From straight down.")
    polarity: Polarity = Field(description="Sign of the first swing.")
    amplitude: float | None = Field(description="Reduced to the radiation pattern, up to one factor a station.")
    noise: float = Field(description="In the amplitude's units.")
    sign_error: float = Field(description="Chance that the sign is wrong.")
    ray_error_deg: float = Field(description="One standard deviation.")
    weight: float = Field(description="1 unless changed by a person.")
    size: float | Absent = Field(
        default=None, description="The swing as recorded, in m/s, or in counts without responses. Learning uses it."
    )
    size_noise: float | Absent = Field(default=None, description="In that size's units.")
    onset_time: Time | None = Field(description="Start of the measured swing.")
    peak_time: Time | None = Field(description="Its peak.")

    def for_inversion(self) -> Reading:
        return Reading(**{field.name: getattr(self, field.name) for field in fields(Reading)})

    def as_recorded(self) -> Reading:
        return replace(self.for_inversion(), amplitude=self.size, noise=self.size_noise or 0.0)


class Measuring(Part):
    band_hz: tuple[float, float] = Field(description="The band of the swings.")
    factor_sd_log10: float = Field(description="The prior doubt about the common P/S factor.")
    path_error: float | Absent = Field(default=None, description="The expected scatter of the natural log of a ratio.")
    learned_paths: bool | Absent = Field(
        default=None, description="True if the readings' amplitudes and rays are corrected for learned paths."
    )


class SourceTimeFunction(Part):
    neighbour: str = Field(description="The id of the small event whose records stood for the paths.")
    start_s: float = Field(description="Of the first step, after the origin.")
    step_s: float = Field(description="Between the shares.")
    shares: tuple[float, ...] = Field(description="Of the moment, in each step.")
    duration_s: float = Field(
        description="The main pulse's width at half height. Under three steps it is only a bound."
    )
    variance_reduction: float = Field(description="The share of the records' power that it explains.")


class Alert(Part):
    rule: str = Field(description="Its name.")
    state: AlertState = Field(description="Withdrawn when a revision removes the cause.")


class Provenance(Part):
    focald: str = Field(description="Version.")
    model: str = Field(description="Digest of the velocity model.")
    corrections: str | None = Field(description="Digest of the corrections.")
    learned: str | None = Field(default=None, description="Digest of the learned field.")


class Headline(Part):
    """An event without its long lists, for work that need not decode them."""

    model_config = ConfigDict(extra="ignore")

    version: Literal[1] = Field(
        alias="schema", description="The version of this format. Keys may be added within a version."
    )
    id: str = Field(description="Made from the first trigger; it never changes.")
    revision: int = Field(ge=1, description="Counts from 1 for each id.")
    detection: str | Absent = Field(
        default=None, description="The detection behind this revision: the id, unless a better one followed."
    )
    window: str | Absent = Field(
        default=None, description="The stretch of records that it was found in, which other events may share."
    )
    status: Status = Field(
        description="`final` means that nothing more is awaited, unless `awaits` says so; "
        "late data may still revise it."
    )
    origin: EventOrigin
    magnitude: EventMagnitude | None = Field(description="Null without responses.")
    magnitudes: tuple[AnyMagnitude, ...] | Absent = Field(
        default=None, description="Every magnitude that could be had. Absent in older events."
    )
    peak_motion: PeakMotion | Absent = Field(default=None, description="Absent without responses.")
    review: Review | Absent = Field(default=None, description="Present if a person made this revision.")
    mechanism: EventMechanism | None
    no_mechanism_reason: str | Absent = Field(default=None, description="Present when `mechanism` is null.")
    provenance: Provenance

    @property
    def ml(self) -> float | None:
        return next((each.value for each in self.magnitudes or () if each.type == "ML"), None)

    @property
    def event_type(self) -> EventType:
        return self.review.event_type if self.review else "earthquake"


class EventMessage(Headline):
    """One revision of one event."""

    model_config = ConfigDict(extra="allow")

    picks: tuple[EventPick, ...]
    readings: tuple[EventReading, ...] = Field(default=(), description="What was inverted.")
    spare_readings: tuple[EventReading, ...] | Absent = Field(
        default=None, description="Swings that gave no sign or ratio, as in `readings`. Learning uses their sizes."
    )
    other_mechanisms: tuple[OtherMechanism, ...] | Absent = Field(
        default=None, description="The results of other methods, if there are any."
    )
    source_time_function: SourceTimeFunction | Absent = Field(
        default=None, description="Of an event in a learned cluster that is much larger than a neighbour."
    )
    shaking: tuple[StationShaking, ...] | Absent = Field(default=None, description="At each station with a response.")
    centroid: EventCentroid | Absent = Field(default=None, description="Present if whole waveforms were fitted.")
    awaits: Literal["long_waves"] | Absent = Field(
        default=None, description="Present if a further revision will come, when its longer waves have passed."
    )
    measuring: Measuring | Absent = None
    alert: Alert | Absent = Field(default=None, description="On alert topics only.")
    omitted: tuple[str, ...] | Absent = Field(
        default=None,
        description="Present if parts are left out, as too large for the broker or impossible to encode: "
        "any of `picks`, `readings`, `mechanism`, `magnitude`.",
    )

    def text(self) -> str:
        """One line of JSON, which ends with the provenance."""
        content = self.as_json()
        content["provenance"] = content.pop("provenance")
        return dumps(content)


class CandidateRecord(Part):
    version: Literal[1] = Field(
        alias="schema", description="The version of this format. Keys may be added within a version."
    )
    id: str = Field(description="Made as an event's is.")
    time: Time = Field(description="Of its origin, UTC.")
    latitude: float = Field(ge=-90, le=90, description="WGS84 degrees.")
    longitude: float = Field(ge=-180, le=180, description="WGS84 degrees.")
    depth_km: float = Field(description="Below sea level.")
    probability: float | None = Field(
        ge=0, le=1, description="That it is a local earthquake. Null if the work on its window failed."
    )
    stations: int = Field(description="Stations with an onset that fits.")
    reasons: tuple[str, ...] = Field(description="Why it is no event, in words.")
    window: str = Field(description="The stretch of records that it was found in.")

    @property
    def time_ns(self) -> int:
        return parse_time(self.time)

    def text(self) -> str:
        return dumps(self.as_json())


class _Plain(GenerateJsonSchema):
    """Without titles that repeat the keys, and without defaults: an absent key is unknown, not null."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])


def event_schema() -> Json:
    """What the package ships as `event.schema.json`."""
    return {
        "$schema": _Plain.schema_dialect,
        **EventMessage.model_json_schema(schema_generator=_Plain),
        "title": "focald event message",
        "if": {"properties": {"mechanism": {"type": "null"}}},
        "then": {"required": ["no_mechanism_reason"]},
    }
