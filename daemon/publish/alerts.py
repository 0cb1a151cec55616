"""Alert rules: raised once for an event, and withdrawn if a revision removes the cause."""

import time
from collections.abc import Mapping, Set

from ...pipeline.earth.frame import Frame
from ...stations.units import NS, parse_time
from ..config.keys import AlertRule, AlertsConfig, Region
from ..events.mechanism import EventMechanism
from ..events.message import AlertState, EventOrigin, Headline


def _within(value: float | None, low: float | None, high: float | None) -> bool:
    if value is None:
        return low is None and high is None
    return (low is None or value >= low) and (high is None or value <= high)


def _lies_in(region: Region, origin: EventOrigin) -> bool:
    east_km, north_km = Frame(region.latitude, region.longitude).to_km(origin.longitude, origin.latitude)
    return bool(east_km**2 + north_km**2 <= region.radius_km**2)


def _source_matches(rule: AlertRule, mechanism: EventMechanism | None) -> bool:
    if mechanism is None:
        return rule.min_quality is None and not rule.source_types
    is_good_enough = rule.min_quality is None or mechanism.quality <= rule.min_quality
    return is_good_enough and (not rule.source_types or mechanism.source_type in rule.source_types)


def matches(rule: AlertRule, event: Headline) -> bool:
    """A flagged origin matches nothing: its place, and so its size, is not known."""
    origin, mw = event.origin, event.magnitude.value if event.magnitude else None
    peak = event.peak_motion
    return (
        event.status != "retracted"
        and event.event_type == "earthquake"
        and not origin.flags
        and _within(event.ml, rule.min_ml, None)
        and _within(peak.pgv_m_s if peak else None, rule.min_pgv_m_s, None)
        and _within(peak.pga_m_s2 if peak else None, rule.min_pga_m_s2, None)
        and (rule.region is None or _lies_in(rule.region, origin))
        and _within(mw, rule.min_magnitude, rule.max_magnitude)
        and _within(origin.depth_km, rule.min_depth_km, rule.max_depth_km)
        and _source_matches(rule, event.mechanism)
    )


def is_too_old(config: AlertsConfig, origin_time: str) -> bool:
    return time.time() - parse_time(origin_time) / NS > config.max_age_s


def matches_early(config: AlertsConfig, rule: AlertRule, view: Headline) -> bool:
    """For a rule that opts in. One that names a volume change among its types never matches it from an early word."""
    is_by_volume = bool(rule.source_types and view.mechanism and view.mechanism.source_type in ("opening", "closing"))
    return rule.early and not is_by_volume and matches(rule, view) and not is_too_old(config, view.origin.time)


def alert_changes(config: AlertsConfig, event: Headline, standing: Set[str]) -> Mapping[str, AlertState]:
    """By rule. A preliminary revision has no mechanism yet, so it withdraws nothing."""
    changes: dict[str, AlertState] = {}
    for name, rule in config.rules.items():
        if matches(rule, event):
            if name not in standing and not is_too_old(config, event.origin.time):
                changes[name] = "raised"
        elif name in standing and event.status != "preliminary":
            changes[name] = "withdrawn"
    return changes
