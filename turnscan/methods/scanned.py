"""A scan, through the pipeline and a method, to its result folder."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from acquisition.recorded import Scan
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.results import whole_folder
from turnscan.methods import Method, write_model
from turnscan.methods.first_look import diagnosed
from turnscan.methods.request import Request
from turnscan.reconstruction.joining import with_flipped
from turnscan.reconstruction.photos import Photos
from turnscan.reconstruction.pipeline import model_survey, survey_photos, survey_scan
from turnscan.reconstruction.survey import Survey
from turnscan.reconstruction.verdict import judge_survey
from turnscan.report.deliver import Reconstruction, deliver, find_chart, write_cameras
from turnscan.runtime.progress import Stages
from turnscan.runtime.threads import own_threads_only


@own_threads_only()
def write_scan(
    scan: Scan, photos: Photos, flipped: Scan | None, request: Request, out: Path, name: str, run: Stages
) -> dict[str, Any]:
    """From the `first_look` at a scan. Gives the content of report.json."""
    with diagnosed(scan, run, out):
        survey = survey_photos(scan, photos, run, mat=request.board)
    if flipped:
        run.values.clear()
        with diagnosed(flipped, run, out):
            second = survey_scan(flipped, run, pairs=request.views, mat=request.board)
            survey = run("registering", with_flipped, survey, second)
    ruler = request.ruler(scan)
    if request.method != Method.SKIN:
        if ruler:  # which is laid against the solid
            with diagnosed(flipped or scan, run, out):
                survey = model_survey(survey, run, ruler=ruler, support_mm=request.support_mm)[0]
        return _write_method(survey, scan, request, out, name, run)
    with diagnosed(flipped or scan, run, out), ThreadPoolExecutor(1) as aside:
        chart = aside.submit(find_chart, scan)  # the fit leaves a core idle for much of its time
        modelled = model_survey(
            survey, run, ruler=ruler, tolerance_mm=request.tolerance_mm, support_mm=request.support_mm
        )
    with whole_folder(out) as staged:
        result = Reconstruction(*modelled, scan, run.seconds, chart.result())
        return run(
            "writing", deliver, result, staged, name=name, ruler=ruler, mass_g=request.mass_g, source=request.source
        )


def _write_method(survey: Survey, scan: Scan, request: Request, out: Path, name: str, run: Stages) -> dict[str, Any]:
    points, verdict, method = survey.points, judge_survey(survey), request.method
    cloud = Cloud(
        points.positions_mm.astype(float),
        normals=points.normals,
        colours=points.colours,
        name=name,
        metric=survey.metric,
        warnings=tuple(verdict.warnings[len(verdict.doubts) :]),
        doubts=tuple(verdict.doubts),
        on_table=True,
    )
    options = {"tolerance_mm": request.tolerance_mm}
    with whole_folder(out) as staged:
        report = run(
            method,
            write_model,
            method,
            cloud,
            staged,
            options=options,
            simulated=scan.simulated,
            seconds=run.seconds,
            source=request.source,
        )
        write_cameras(staged, survey)
    return report
