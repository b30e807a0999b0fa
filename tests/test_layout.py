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
    "calibration": {"modelling"},
    "hardware": {"calibration", "modelling"},
    "matching": {"calibration", "modelling"},
    "acquisition": {"calibration", "hardware"},
    "turnscan": {"acquisition", "calibration", "hardware", "matching", "modelling"},
}
# Within turnscan/, a line never imports a line above it.
LAYERS = [
    {"commands"},
    {"bench"},
    {"api"},
    {"batches", "methods", "elements"},
    {"trials"},
    {"report"},
    {"traits"},
    {"reconstruction"},
    {"rig"},
    {"exchange"},
    {"runtime"},
]
ROOMS = {  # likewise
    "matching": ["stereo", "sparse", "silhouettes", "views"],
    "calibration": ["initial", "boards", "bundle", "geometry"],
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    forbidden = {*MAY_IMPORT, "benchmarks", "tests", "training"} - MAY_IMPORT[package] - {package}
    for path in (ROOT / package).rglob("*.py"):
        assert not {name.partition(".")[0] for name in imports(path)} & forbidden, path


def test_the_application_imports_downwards():
    depth = {name: at for at, line in enumerate(LAYERS) for name in line}
    for path in (ROOT / "turnscan").rglob("*.py"):
        own = path.relative_to(ROOT / "turnscan").parts[0].removesuffix(".py")
        used = {name.split(".")[1] for name in imports(path) if name.startswith("turnscan.")} - {own}
        assert own in ("__init__", "__main__") or all(depth[name] >= depth[own] for name in used), path


@pytest.mark.parametrize("package", ROOMS)
def test_rooms_import_downwards(package):
    for at, room in enumerate(ROOMS[package]):
        for path in (ROOT / package / room).glob("*.py"):
            used = {name.split(".")[1] for name in imports(path) if name.startswith(f"{package}.")}
            assert used <= {*ROOMS[package][at:], "errors"}, path


def test_the_public_names():
    functions = {"batch", "clump", "labels", "split", "mesh", "model", "reconstruct", "register", "surface"}
    assert set(turnscan.__all__) == {"CalibrationError", "FitError", "InputError", *functions}
    assert all(callable(getattr(turnscan, name)) for name in turnscan.__all__)


def test_the_command_line_starts_without_the_numerics():
    code = "import sys, turnscan.commands; print({'numpy', 'cv2', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).strip() == "set()"


def test_model_and_register_load_no_stage_of_a_scan():
    code = "import sys, turnscan; turnscan.model, turnscan.register; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).split()
    assert not {"turnscan.reconstruction", "acquisition.recorded", "calibration.bundle"} & set(loaded)


def test_a_scans_first_stages_load_without_the_heavy_libraries():
    code = "import sys, turnscan.methods.first_look; print({'numba', 'scipy.sparse'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).strip() == "set()"
