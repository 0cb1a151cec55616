"""The demo's input files: the real 1991 Hengill network in an illustrative 3-D model."""

import itertools
from collections.abc import Collection
from importlib.resources import as_file, files
from pathlib import Path

import numpy as np

from ...pipeline.earth.frame import Frame
from ...stations.text import read_table

CENTRE = Frame(64.055, -21.25)  # about the middle of the network
GAIN = 2e8  # counts for 1 m/s; invented, of the order of a geophone on a digitiser
RATE_HZ = 100.0  # usual for a local network
QP, QS = 60.0, 95.0  # illustrative: low, as in hot and fractured rock
# The 1-D starting model of Miller (1996).
_DEPTHS_KM = (-1, 0, 1, 2, 3, 4, 5, 6)
_VP_KM_S = (2.1, 3.17, 4.35, 5.36, 5.92, 6.22, 6.44, 6.5)
_VP_VS = 1.77  # an ordinary value for the crust, taken for the whole model
# Invented bodies, of the kind that the thesis describes: east, north, depth and radius in km, and change of speed.
_BODIES = ((3, -2, 1.5, 3, 0.10), (2, 1, 3.5, 2.5, 0.06), (-7, 1, 2.5, 3, 0.08), (-2, 5, 3, 2.5, -0.06))


def write_model(path: Path) -> None:
    lines = ["longitude,latitude,depth_km,vp_km_s,vs_km_s"]
    for longitude, latitude in itertools.product(np.linspace(-21.7, -20.8, 31), np.linspace(63.85, 64.3, 31)):
        east, north = CENTRE.to_km(longitude, latitude)
        for depth, vp in zip(_DEPTHS_KM, _VP_KM_S, strict=True):
            change = sum(
                share * np.exp(-((east - x) ** 2 + (north - y) ** 2 + (depth - z) ** 2) / radius**2)
                for x, y, z, radius, share in _BODIES
            )
            vp_here = vp * (1 + change)
            lines.append(f"{longitude:.3f},{latitude:.3f},{depth},{vp_here:.3f},{vp_here / _VP_VS:.3f}")
    path.write_text("\n".join(lines) + "\n")


def write_stations(path: Path, only: Collection[str] = ()) -> None:
    """The horizontals were aligned with magnetic north. The flat response is the simulator's."""
    from obspy.core.inventory import Channel, InstrumentSensitivity, Inventory, Network, Response, Station

    with as_file(files(__package__) / "hengill_stations.csv") as table:
        rows = read_table(table, ("station", "latitude", "longitude", "elevation_m"))
    response = Response(instrument_sensitivity=InstrumentSensitivity(GAIN, 5.0, "M/S", "COUNTS"))
    stations = []
    for row in (row for row in rows if not only or row.text("station") in only):
        place = row.number("latitude"), row.number("longitude"), row.number("elevation_m")
        north = row.number("north_component_azimuth_deg")
        channels = [
            Channel(code, "", *place, 0.0, azimuth=azimuth, dip=dip, sample_rate=RATE_HZ, response=response)
            for code, azimuth, dip in (("EHZ", 0, -90), ("EH1", north, 0), ("EH2", (north + 90) % 360, 0))
        ]
        stations.append(Station(row.text("station"), *place, channels=channels))
    Inventory([Network("XH", stations)], source="focald demo").write(str(path), format="STATIONXML")
