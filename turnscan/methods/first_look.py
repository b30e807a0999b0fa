"""A scan's first stages, which run while scipy and numba load; and its diagnosis."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from acquisition.errors import InputError
from acquisition.recorded import Scan
from calibration.errors import CalibrationError
from matching.errors import NoObjectError
from modelling.errors import FitError
from turnscan.exchange.results import DIAGNOSIS, whole_folder
from turnscan.methods.request import Request
from turnscan.reconstruction.masks import mask_photos
from turnscan.reconstruction.photos import Photos, read_photos
from turnscan.runtime.progress import Stages
from turnscan.runtime.threads import own_threads_only


@own_threads_only()
def first_look(scan: Scan, request: Request, out: Path, run: Stages) -> Photos:
    """The photographs that will be used, with their masks."""
    with diagnosed(scan, run, out), ThreadPoolExecutor(1) as aside:
        aside.submit(_load_later_stages)
        photos = run("reading", read_photos, scan, pairs=request.views, on_mat=request.board is not None)
        return run("silhouettes", mask_photos, scan, photos)


def _load_later_stages() -> None:
    import_module("turnscan.methods.scanned")
    import_module("modelling.compiled").start()


@contextmanager
def diagnosed(scan: Scan, run: Stages, out: Path) -> Iterator[None]:
    """Where photographs that could be read give no model, diagnosis.html joins whatever `out` holds."""
    try:
        yield
    except (NoObjectError, InputError, CalibrationError, FitError) as error:
        from turnscan.reconstruction.refusal import Refusal
        from turnscan.report.diagnosis import write_diagnosis

        if (photos := run.latest(Photos)) is None:
            raise
        source = scan.images[0].parent
        with whole_folder(out, keep_earlier=True) as staged:
            write_diagnosis(staged / DIAGNOSIS, source.resolve().name, Refusal(str(error), photos, run))
        kind = InputError if isinstance(error, NoObjectError) else type(error)
        raise kind(f"{source}: {error} Open {out / DIAGNOSIS} to see why.") from error
