"""Alerts on the count or the summed moment of the earthquakes in a span of time."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from ...pipeline.earth.model import KM_PER_DEGREE
from ...stations.units import format_time, moment_nm_of, to_ns
from ..config.keys import ActivityRule, AlertsConfig
from ..events.part import Part, significant
from ..store.database import Store
from ..store.event_index import Query
from .alerts import is_too_old


class ActivityMessage(Part):
    version: Literal[1] = Field(
        alias="schema", description="The version of this format. Keys may be added within a version."
    )
    rule: str = Field(description="Its name.")
    state: Literal["raised", "cleared"] = Field(description="They alternate.")
    time: str = Field(description="The end of the span, by the data's clock.")
    span_s: float = Field(description="Its length.")
    count: int = Field(description="Of the earthquakes in it that the rule takes.")
    moment_nm: float = Field(description="Their summed moment.")


def _measured(store: Store, rule: ActivityRule, now_ns: int) -> tuple[int, float]:
    least: dict[str, object] = {"origin_time": format_time(max(now_ns - to_ns(rule.span_s), 0))}
    if rule.min_magnitude is not None:
        least["magnitude"] = rule.min_magnitude
    region = rule.region
    ring_deg = (region.latitude, region.longitude, 0.0, region.radius_km / KM_PER_DEGREE) if region else None
    magnitudes = store.events.sound_magnitudes(Query(least, ring_deg=ring_deg, event_type="earthquake"))
    return len(magnitudes), sum(moment_nm_of(mw) for mw in magnitudes if mw is not None)


def activity_changes(config: AlertsConfig, store: Store, now_ns: int) -> Iterator[ActivityMessage]:
    """`now_ns` is the data's own time, so a dead feed clears nothing. An old backlog raises nothing."""
    raised, time = store.raised_activity(), format_time(now_ns)
    for name, rule in config.activity.items():
        count, moment_nm = _measured(store, rule, now_ns)
        level = max(count / rule.count if rule.count else 0, moment_nm / rule.moment_nm if rule.moment_nm else 0)
        is_raising = name not in raised and level >= 1 and not is_too_old(config, time)
        if is_raising or (name in raised and level <= rule.clear_at):
            yield ActivityMessage(
                schema=1,
                rule=name,
                state="raised" if is_raising else "cleared",
                time=time,
                span_s=rule.span_s,
                count=count,
                moment_nm=significant(float(moment_nm)),
            )
