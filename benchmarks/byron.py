"""How far the reference tensor of byron_2019 depends on which stations are used.

    python benchmarks/byron.py

It uses nothing of focald's inversion: ObsPy prepares the records, the Green's functions are the peer's own, and the
fit is plain least squares with one shift a station and weights by distance, as the reference's was.
"""

import csv
import itertools
import os
from pathlib import Path

import numpy as np
import obspy
from obspy.geodetics import gps2dist_azimuth

from focald.pipeline.mechanism import kagan_deg

CASE = Path(os.environ.get("FOCALD_DATA", "../shared/data")) / "cases/byron_2019"
# ObsPy reads five stations' filter stages as cutting everything above 0.2 Hz, so the correction must stop there.
KEPT_HZ = (0.008, 0.015, 0.1, 0.2)
SAMPLES, SHIFTS = 150, range(-5, 6)


def design(greens, code, azimuth):
    """By Z, R and T, tensor component and time (Minson & Dreger 2008)."""
    c, s, c2, s2 = np.cos(azimuth), np.sin(azimuth), np.cos(2 * azimuth), np.sin(2 * azimuth)
    rows = []
    for axis in "ZR":
        ss, ds, dd, ex = (greens[code + axis + name][:SAMPLES] for name in ("SS", "DS", "DD", "EX"))
        level = ex / 3 - dd / 6
        rows.append([level + ss * c2 / 2, ss * s2, level - ss * c2 / 2, ds * c, ds * s, (dd + ex) / 3])
    ss, ds = (greens[code + "T" + name][:SAMPLES] for name in ("SS", "DS"))
    return np.array([*rows, [ss * s2 / 2, -ss * c2, -ss * s2 / 2, ds * s, -ds * c, 0 * ss]])


def main():
    [event] = csv.DictReader((CASE / "reference/events.csv").open())
    reference = np.array([float(event[name]) for name in ("mxx", "mxy", "myy", "mxz", "myz", "mzz")])
    greens = np.genfromtxt(CASE / "reference/greens_12km.csv", delimiter=",", names=True)
    inventory, origin = obspy.read_inventory(CASE / "stations.xml"), obspy.UTCDateTime(event["time"])
    records = obspy.read(CASE / "waveforms/*").detrend().remove_response(inventory, "DISP", None, KEPT_HZ)
    records.rotate("->ZNE", inventory=inventory).filter(
        "bandpass", freqmin=0.02, freqmax=0.05, corners=3, zerophase=True
    )
    records.interpolate(1.0, "linear", starttime=origin + SHIFTS[0])
    sums = []
    for station in inventory[0]:
        place = float(event["latitude"]), float(event["longitude"]), station.latitude, station.longitude
        distance_m, azimuth_deg, back_deg = gps2dist_azimuth(*place)
        turned = records.select(station=station.code).rotate("NE->RT", back_azimuth=back_deg)
        traces = np.array([turned.select(component=axis)[0].data for axis in "ZRT"])
        matrix = design(greens, station.code, np.radians(azimuth_deg)).transpose(1, 0, 2).reshape(6, -1)
        products = np.array([matrix @ traces[:, first : first + SAMPLES].ravel() for first in range(len(SHIFTS))])
        sums.append((distance_m * matrix @ matrix.T, distance_m * products))

    def angle_deg(chosen):
        tensor = reference
        for _ in range(5):
            products = sum(each[(each @ tensor).argmax()] for _, each in chosen)
            tensor = np.linalg.solve(sum(normal for normal, _ in chosen), products)
        return float(kagan_deg(tensor, reference))

    angles_deg = [angle_deg(chosen) for chosen in itertools.combinations(sums, 8)]
    print(f"Kagan angle to the reference from all {len(sums)} stations: {angle_deg(sums):.0f} degrees")
    print(
        "From each choice of eight: least {:.0f}, median {:.0f}, 90 % {:.0f}".format(
            *np.percentile(angles_deg, [0, 50, 90])
        )
    )


if __name__ == "__main__":
    main()
