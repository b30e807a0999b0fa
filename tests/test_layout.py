"""Imports run one way, and the public names stay."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import turnscan

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "modelling": set(),
    "calibration": set(),
    "hardware": {"calibration"},
    "matching": {"calibration"},
    "acquisition": {"calibration", "hardware"},
    "turnscan": {"acquisition", "calibration", "hardware", "matching", "modelling"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    forbidden = {*MAY_IMPORT, "benchmarks", "tests"} - MAY_IMPORT[package] - {package}
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                assert not {name.partition(".")[0] for name in names} & forbidden, f"{path}:{node.lineno}"


def test_the_public_names():
    assert set(turnscan.__all__) == {"CalibrationError", "FitError", "InputError", "batch", "mesh", "reconstruct"}
    assert all(callable(getattr(turnscan, name)) for name in turnscan.__all__)


def test_the_command_line_starts_without_the_numerics():
    code = "import sys, turnscan.commands; print({'numpy', 'cv2', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).strip() == "set()"
