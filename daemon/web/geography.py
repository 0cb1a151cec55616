"""What the map shows beside the events: the user's overlays and tiles, and the learned field's report."""

import asyncio
import json
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from aiohttp import web

from ...stations.errors import InputError
from ...stations.text import read_text
from ..config.keys import HttpConfig
from ..events.part import Json, dumps
from .jobs import RefusalError

_GEOMETRIES = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon")
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"


def _lines(coordinates: object, where: str) -> list[list[list[float]]]:
    """Any nesting of positions, as lists of longitude and latitude."""
    if not isinstance(coordinates, list) or not coordinates:
        return []
    if not all(isinstance(position, list) for position in coordinates):
        coordinates = [coordinates]
    if any(isinstance(inner, list) for position in coordinates for inner in position[:1]):
        return [line for part in coordinates for line in _lines(part, where)]
    for position in coordinates:
        is_numbers = len(position) >= 2 and all(type(value) in (int, float) for value in position[:2])
        if not (is_numbers and abs(position[0]) <= 360 and abs(position[1]) <= 90):
            raise InputError(
                f"{where} has the position {position!r:.60}. Give longitude and latitude in degrees (WGS84)."
            )
    return [[position[:2] for position in coordinates]]


def _shapes(thing: object, name: str, where: str) -> list[Json]:
    if thing is None:  # a feature need have no geometry
        return []
    kind = thing.get("type") if isinstance(thing, dict) else None
    if not isinstance(thing, dict) or kind not in (*_GEOMETRIES, "Feature", "FeatureCollection", "GeometryCollection"):
        raise InputError(f"{where} is not GeoJSON. Export it as a FeatureCollection.")
    if kind in _GEOMETRIES:
        return [{"name": name, "is_points": kind.endswith("Point"), "lines": _lines(thing.get("coordinates"), where)}]
    if kind == "Feature":
        properties = thing.get("properties")
        names = (
            [value for key, value in properties.items() if key.lower() == "name"]
            if isinstance(properties, dict)
            else []
        )
        return _shapes(thing.get("geometry"), str(names[0] or "") if names else "", where)
    parts = thing.get("features" if kind == "FeatureCollection" else "geometries")
    if not isinstance(parts, list):
        raise InputError(f"{where} lists no features. Export it as a FeatureCollection.")
    return [shape for number, part in enumerate(parts, 1) for shape in _shapes(part, name, f"{where}, item {number},")]


def read_overlay(path: Path) -> Json:
    try:
        return {"name": path.stem, "shapes": _shapes(json.loads(read_text(path)), "", str(path))}
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg}). Export it as GeoJSON.") from None


def tile_source(config: HttpConfig) -> str:
    """For the pages' security policy."""
    parts = urlsplit(config.tile_url or "")
    return f" {parts.scheme}://{parts.netloc}" if config.tile_url else ""


def geography_routes(config: HttpConfig, report: Callable[[], Path | None]) -> list[web.RouteDef]:
    overlays = [read_overlay(path) for path in config.overlays]
    body = dumps({"overlays": overlays, "tile_url": config.tile_url, "tile_credit": config.tile_credit})

    async def layers(_: web.Request) -> web.Response:
        return web.Response(text=body, content_type="application/json")

    async def learned(_: web.Request) -> web.Response:
        path = report()
        if path is None or not path.is_file():
            raise RefusalError(404, "No field has been learned. See `focald learn`.")
        page = await asyncio.to_thread(path.read_bytes)
        return web.Response(body=page, content_type="text/html", headers={"Content-Security-Policy": _REPORT_POLICY})

    return [web.get("/api/map", layers), web.get("/learned", learned)]
