import ast
import re
import subprocess

import pytest
from support import ROOT


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        package = ["focald", *path.relative_to(ROOT).parts[:-1]]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) + 1 - node.level] if node.level else []
                yield from (".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "expected", "forbidden"),
    [
        ("stations", "focald.stations", ("focald.pipeline", "focald.daemon")),
        (
            "pipeline",
            "focald.stations",
            ("focald.daemon", "focald.stations.seedlink", "asyncio", "sqlite3", "socket", "aio"),
        ),
    ],
)
def test_imports_run_one_way(folder, expected, forbidden):
    names = set(imports(folder))
    assert any(name.startswith(expected) for name in names)
    assert not [name for name in names if name.startswith(forbidden)]


def test_the_unit_is_valid_and_confined(program, tmp_path):
    analyze, unit = program("systemd-analyze"), tmp_path / "focald.service"
    unit.write_text((ROOT / "systemd/focald.service").read_text().replace("/opt/focald/bin/focald", "/bin/true"))
    verified = subprocess.run([analyze, "verify", "--recursive-errors=no", unit], capture_output=True, text=True)
    assert (verified.returncode, verified.stderr) == (0, "")
    report = subprocess.run([analyze, "security", "--offline=true", unit], capture_output=True, text=True).stdout
    assert float(re.search(r"exposure level for focald.service: ([\d.]+)", report)[1]) <= 2.0
