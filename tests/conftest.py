import gc

import pytest

from benchmarks.spoilt import FAULTS, write_spoilt_scan
from turnscan.commands import main
from turnscan.runtime.memory import keep_freed_memory
from turnscan.runtime.threads import own_threads_only


def pytest_collection_modifyitems(items):
    """The longest files start first, so that both workers end together. Only one compiles a scan's kernels."""
    first = (
        "test_reconstruct.py",
        "test_quadrics_method.py",
        "test_quadrics.py",
        "test_regions.py",
        "test_conditions.py",
    )
    items.sort(key=lambda item: first.index(item.path.name) if item.path.name in first else len(first))


@pytest.fixture(scope="session", autouse=True)
def _tuned_as_the_command():
    """Two workers share the cores, and idle threads would spin beside them. The collector spares what is loaded."""
    keep_freed_memory()
    gc.freeze()
    with own_threads_only():
        yield


@pytest.fixture(scope="session")
def clean_scan(tmp_path_factory):
    return write_spoilt_scan(tmp_path_factory.mktemp("clean") / "scan", FAULTS["clean"], size=(480, 360))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, as a user would. Gives its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TURNSCAN_DEBUG", "1")
    for variable in ("XDG_CONFIG_HOME", "APPDATA"):
        monkeypatch.setenv(variable, str(tmp_path / "settings"))

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, "".join(capsys.readouterr())

    return run
