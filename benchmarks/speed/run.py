"""Measures focald beside its peers, and prints the table of docs/performance.md.

    python benchmarks/speed/run.py [records mechanism location start replay origin late swarm scale thousand]

It needs Mosquitto, the reference data (FOCALD_DATA), and an otherwise idle machine. SKHASH needs numpy 1, so it
gets a virtual environment of its own under build/. `thousand` is the largest case of `scale` alone.
"""

import os
import sys
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

if __name__ == "__main__":
    import delays
    import live
    import offline

    names = ("records", "mechanism", "location", "start", "replay", "origin", "late", "swarm", "scale")
    print("| what | focald | beside |\n| --- | --- | --- |")
    for name in sys.argv[1:] or names:
        with tempfile.TemporaryDirectory() as folder:
            module = next(module for module in (offline, delays, live) if hasattr(module, name))
            for row in getattr(module, name)(Path(folder)):
                print("| " + " | ".join(row) + " |", flush=True)
