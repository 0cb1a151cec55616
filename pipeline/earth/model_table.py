"""Velocity models written as plain tables."""

from pathlib import Path

import numpy as np

from ...stations.errors import InputError
from ...stations.text import Row, read_table
from ...stations.units import Floats
from .frame import wrap_deg
from .model import Model

SPEED_RANGE_KM_S = (0.05, 15.0)
DEPTH_RANGE_KM = (-20.0, 800.0)
_COLUMNS = ("depth_km", "vp_km_s", "vs_km_s")
_ALIASES = {
    "depth": "depth_km",
    "z_km": "depth_km",
    "vp": "vp_km_s",
    "vs": "vs_km_s",
    "lat": "latitude",
    "lon": "longitude",
    "long": "longitude",
}


def read_model_table(path: Path) -> Model:
    rows = read_table(path, _COLUMNS, _ALIASES)
    values = np.array([_values(row) for row in rows])
    if rows[0].cells.keys() & {"longitude", "latitude"}:
        longitude, latitude = np.array(
            [(r.number("longitude", -180, 360), r.number("latitude", -90, 90)) for r in rows]
        ).T
        nodes = np.column_stack([longitude[0] + wrap_deg(longitude - longitude[0]), latitude, values[:, 0]])
        return Model(*grid_from_nodes(path, nodes, values[:, 1:]))
    for row, step_km in zip(rows[1:], np.diff(values[:, 0]), strict=True):
        if step_km < 0:
            raise row.error("depth_km is less than in the row above. List the rows from the top down.")
    return Model.layered(*values.T)


def _values(row: Row) -> tuple[float, float, float]:
    vp, vs = row.number("vp_km_s", *SPEED_RANGE_KM_S), row.number("vs_km_s", *SPEED_RANGE_KM_S)
    if vs >= vp:
        raise row.error(f"vs_km_s ({vs:g}) is not less than vp_km_s ({vp:g}). Are the columns swapped?")
    return row.number("depth_km", *DEPTH_RANGE_KM), vp, vs


def grid_from_nodes(path: Path, nodes: Floats, speeds: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Three axes and the speeds on them, from rows of (x, y, depth) and (Vp, Vs) in any order."""
    (x, i), (y, j), (z, k) = (np.unique(column.round(8), return_inverse=True) for column in nodes.T)
    shape = (len(x), len(y), len(z))
    distinct = len(np.unique(np.ravel_multi_index((i, j, k), shape)))
    if not distinct == len(nodes) == np.prod(shape):
        raise InputError(
            f"{path}: {len(nodes)} rows at {distinct} places do not fill a grid of {shape[0]} x {shape[1]} x "
            f"{shape[2]} nodes. Give each combination of the three coordinates once."
        )
    grid = np.empty((2, *shape))
    grid[:, i, j, k] = speeds.T
    return x, y, z, grid
