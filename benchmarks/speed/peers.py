"""Runs in the peers' own environment: python peers.py PROBLEM.json"""

import json
import sys
import time

import pandas as pd
import pyocto

with open(sys.argv[1]) as file:
    problem = json.load(file)
(west, south, top), (east, north, bottom) = problem["volume"]
associator = pyocto.OctoAssociator(
    xlim=(west, east),
    ylim=(south, north),
    zlim=(top, bottom),
    velocity_model=pyocto.VelocityModel0D(
        *problem["speeds"], tolerance=0.3, association_cutoff_distance=problem["reach_km"]
    ),
    time_before=20,
    min_node_size=2.0,
    min_node_size_location=0.5,
    pick_match_tolerance=0.3,
    min_interevent_time=2.0,
    n_picks=8,
    n_threads=1,
)
stations = pd.DataFrame(problem["stations"], columns=["x", "y", "z"]).assign(
    id=lambda t: t.index.astype(str), p_residual=0.0, s_residual=0.0
)
picks = pd.DataFrame(problem["picks"], columns=["time", "station", "phase"]).astype({"station": str})
seconds = []
for _ in range(problem["repeats"]):
    began = time.perf_counter()
    events, _ = associator.associate(picks, stations)
    seconds.append(time.perf_counter() - began)
print(json.dumps({"seconds": min(seconds), "events": events[["time", "x", "y"]].values.tolist()}))
