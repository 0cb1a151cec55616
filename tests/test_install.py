"""The built package works away from the checkout. Its dependencies are borrowed from the test environment."""

import re
import shutil
import subprocess
import sys
import sysconfig

import pytest
from support import ROOT, focald, quakes, read_events, write_config, write_records


def test_a_wheel_replays_and_runs_the_demo(hengill, hengill_config, tmp_path):
    def run(*command):
        return subprocess.run(command, check=True, capture_output=True, text=True, cwd=tmp_path).stdout.strip()

    shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    )
    run(sys.executable, "-m", "build", "--outdir", "dist", "source")
    shutil.rmtree(tmp_path / "source")
    run(sys.executable, "-m", "venv", "venv")
    python, command = tmp_path / "venv/bin/python", tmp_path / "venv/bin/focald"
    run(python, "-m", "pip", "install", "--no-deps", "--no-index", *(tmp_path / "dist").glob("*.whl"))
    packages = run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))")
    (tmp_path / packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert run(python, "-c", "import focald.daemon.cli as cli; print(cli.__file__)").startswith(packages)
    assert (tmp_path / packages / "focald/daemon/event.schema.json").exists()

    waveforms = write_records(tmp_path / "quake.mseed", quakes(hengill, [8], 22)[1])
    focald(
        "replay",
        write_config(tmp_path / "f.yaml", hengill_config),
        waveforms,
        "--out",
        "out",
        command=command,
        cwd=tmp_path,
    )
    assert [event["mechanism"]["source_type"] for event in read_events(tmp_path / "out")] == ["opening"]

    shown = focald("demo", "--no-learn", command=command, cwd=tmp_path)
    assert shown.stderr == ""
    assert shown.stdout.count("preliminary") == shown.stdout.count("true source") == 4
    assert [kind for kind in ("opening", "shear", "closing") if f"{kind}, grade" not in shown.stdout] == []
    assert shown.stdout.count("s after the origin") >= 6


@pytest.mark.accuracy
def test_the_demo_shows_learning_improve_the_result(tmp_path):
    figures = re.findall(r"hypocentres (\d+) m .* tensors (\d+) deg", focald("demo", cwd=tmp_path).stdout)
    (before_m, before_deg), (after_m, after_deg) = (map(int, pair) for pair in figures)
    assert after_m < before_m
    assert after_deg < before_deg
