"""The traces that the event page and `focald plot records` show."""

from dataclasses import replace

import numpy as np
import obspy
from messages import changed
from support import START_NS

from focald.daemon.formats.station_traces import station_traces
from focald.stations.records.archive import Archive
from focald.stations.units import NS, format_time


def test_traces_take_loose_codes_and_the_axes_in_sac_headers(hengill, tmp_path):
    network = replace(hengill, sites=tuple(replace(site, channels=()) for site in hengill.sites))
    site = network.sites[0]
    origin = {"time": format_time(START_NS + 10 * NS), "latitude": site.latitude, "longitude": site.longitude}
    message = changed(origin=origin | {"depth_km": 3.0})
    samples = np.random.default_rng(0).normal(0, 100, 3000)

    def vertical(cmpinc):
        header = {"station": site.station.lower(), "channel": "Z", "sampling_rate": 100, "starttime": START_NS / NS}
        path = tmp_path / f"{cmpinc}.sac"
        obspy.Trace(samples, header | {"sac": {"cmpaz": 0, "cmpinc": cmpinc}}).write(str(path), "SAC")
        (trace,) = station_traces(network, message, Archive([path]))
        return trace.components((2.0, 20.0))["P"]

    upright = vertical(0)
    assert upright.any()
    np.testing.assert_allclose(vertical(180), -upright)
