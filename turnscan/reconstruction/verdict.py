"""The last stage: the result is checked against its own evidence, and called good or doubtful.

A check is a function of the `Case` that gives a finding or None. `CHECKS` lists them, causes first.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from turnscan.reconstruction.agreement import Agreement, measure_agreement
from turnscan.reconstruction.body import Body
from turnscan.reconstruction.findings import POINT_IT_OUT, Finding, Kind, notes
from turnscan.reconstruction.solid import Solid
from turnscan.reconstruction.survey import Survey

SIZES_MM = 0.5, 1500.0  # no smaller or larger thing is scanned on a table
MOST_CUT = 0.25  # of the photographs. The others then still show the part that these lack
WAIST, SECOND_LOBE = 0.8, 0.4  # a neck this narrow joins two things, if the lesser is this thick beside the greater
LEAST_ON_EDGES = 0.45  # a contact shadow and a busy mat hide up to half of a true outline
BEYOND, MOST_BEYOND = 0.06, 0.01  # of the radius outside the visual hull, and of the area. Sound solids have 0.002
# Misfits, as a share of the radius and in pixels. Their sum is the limit, which sound scans stay well below.
OUTLINE_GAP = 0.02, 1.0
LEFT_OUT = 0.006, 0.5
LONE = 2  # the fit outvotes a single photograph, which may so miss by this many times as much
HALVES = 0.004, 0.5
WELL_TEXTURED, LEAST_LIKENESS = 0.33, 0.3  # highlights and furrows make less of a plain skin look textured
MOST_UNCERTAINTY = 0.1  # of the volume: the half-width of the 95% interval that the surface alone leaves
SIGMAS_95 = 1.96  # in that half-width
PLAIN, ALL_OVER = 0.4, 0.8  # shares of the skin that could be matched. No wrong poses match as much as the second
TURN_OVER = "Turn the object over and photograph another turn."
RESCAN = "Scan again, and keep the camera and the object from slipping."


@dataclass(frozen=True, eq=False)
class Verdict:
    findings: tuple[Finding, ...]
    figures: dict[str, float | None]  # of the checks

    @property
    def doubts(self) -> list[str]:
        """The causes, or else the first symptom."""
        return self._texts(Kind.CAUSE) or self._texts(Kind.SYMPTOM, Kind.SUSPICION)[:1]

    @property
    def word(self) -> str:
        return "doubtful" if self.doubts else "good"

    @property
    def warnings(self) -> list[str]:
        return self.doubts + self._texts(Kind.NOTE) + ([] if self.doubts else self._texts(Kind.HINT)[:1])

    def _texts(self, *kinds: Kind) -> list[str]:
        return [finding.text for finding in self.findings if finding.kind in kinds]


@dataclass(frozen=True, eq=False)
class Case:
    survey: Survey
    body: Body
    agreement: Agreement

    def exceeds(self, misfit: float, limit: tuple[float, float]) -> bool:
        return misfit > limit[0] + limit[1] * self.agreement.pixel

    @property
    def volume_uncertainty(self) -> float:
        """As a share."""
        return SIGMAS_95 * self.body.volume_sigma_mm3 / self.body.moments.volume_mm3


def judge_survey(survey: Survey) -> Verdict:
    """On the poses and the scale alone, for a method that fits no skin."""
    text = f"The scale is unknown, so no length, area or volume is in millimetres. Give {survey.scale_flag} to set it."
    return Verdict(survey.findings + notes(text) * (not survey.metric), {})


def judge(survey: Survey, solid: Solid) -> Verdict:
    case = Case(survey, solid.body, agreement := measure_agreement(survey, solid.body))
    figures = {
        "outline_on_edges": agreement.on_edges,
        "outline_gap": agreement.outline_gap,
        "skin_matched": agreement.matched,
        "skin_textured": agreement.textured,
        "skin_likeness": agreement.likeness,
        "left_out_gap": float(agreement.left_out.max()),
        "halves_gap": agreement.halves,
        "surface_uncertainty": case.volume_uncertainty,
    }
    found = (*judge_survey(survey).findings, *filter(None, (check(case) for check in CHECKS)), *solid.findings)
    if agreement.matched > ALL_OVER:
        found = tuple(finding for finding in found if finding.kind is not Kind.SUSPICION)
    return Verdict(found, {name: round(value, 5) if np.isfinite(value) else None for name, value in figures.items()})


def _absurd_size(case: Case) -> Finding | None:
    if not case.survey.metric or SIZES_MM[0] < case.body.size_mm < SIZES_MM[1]:
        return None
    return Finding(
        Kind.CAUSE, f"The object comes out {case.body.size_mm:.3g} mm across. Check the unit of what gives the scale."
    )


def _out_of_frame(case: Case) -> Finding | None:
    if (cut := case.agreement.cut).mean() <= MOST_CUT:
        return None
    return Finding(
        Kind.CAUSE,
        f"The object leaves the frame in {cut.sum()} of {len(cut)} photographs, so a part may be missing. "
        "Move the camera back.",
    )


def _two_things(case: Case) -> Finding | None:
    depths = ndimage.distance_transform_edt(np.pad(case.survey.rough.inside_mm[::2, ::2, ::2] > 0, 1))
    for level in depths.max() * np.linspace(SECOND_LOBE * WAIST, WAIST, 6):
        pieces = ndimage.label(depths > level)[0]
        if len(np.unique(pieces[depths > level / WAIST])) > 1:
            return Finding(
                Kind.CAUSE, f"The body has a waist, as if two things touched. Scan one at a time. {POINT_IT_OUT}"
            )
    return None


def _off_the_edges(case: Case) -> Finding | None:
    agreement = case.agreement
    if agreement.on_edges >= LEAST_ON_EDGES and not case.exceeds(agreement.outline_gap, OUTLINE_GAP):
        return None
    return Finding(
        Kind.SYMPTOM if agreement.on_edges < LEAST_ON_EDGES else Kind.SUSPICION,
        "The solid's outline does not follow an edge in the photographs. Scan the object alone, before a background "
        f"of another colour. {POINT_IT_OUT}",
    )


def _beyond_outlines(case: Case) -> Finding | None:
    body, survey = case.body, case.survey
    beyond = ~body.seen & (survey.hull.depth_inside(body.vertices_mm) < -BEYOND * survey.rough.radius_mm)
    if np.average(beyond, weights=body.vertex_areas) <= MOST_BEYOND:
        return None
    return Finding(Kind.SYMPTOM, f"A part of the solid lies where the photographs show nothing. {TURN_OVER}")


def _one_view_disagrees(case: Case) -> Finding | None:
    left_out = case.agreement.left_out
    runner_up, worst = np.sort(left_out)[-2:]
    if not case.exceeds(max(runner_up, worst / LONE), LEFT_OUT):
        return None
    name = case.survey.photos[int(left_out.argmax())].name
    return Finding(Kind.SYMPTOM, f"{name} shows the skin elsewhere than the other photographs do. {RESCAN}")


def _halves_differ(case: Case) -> Finding | None:
    if not case.exceeds(case.agreement.halves, HALVES):
        return None
    return Finding(Kind.SYMPTOM, f"The turn does not close: its two halves put the skin in different places. {RESCAN}")


def _skin_unlike(case: Case) -> Finding | None:
    if case.agreement.textured < WELL_TEXTURED or case.agreement.likeness >= LEAST_LIKENESS:
        return None
    return Finding(Kind.SYMPTOM, f"The solid's skin does not look alike from neighbouring views. {RESCAN}")


def _mostly_guessed(case: Case) -> Finding | None:
    if case.volume_uncertainty <= MOST_UNCERTAINTY:
        return None
    share = case.volume_uncertainty
    return Finding(Kind.SYMPTOM, f"So much is filled in that the volume is unsure by {share:.0%}. {TURN_OVER}")


def _unsure_scale(case: Case) -> Finding | None:
    if (share := SIGMAS_95 * 3 * (case.survey.scale_sigma or 0)) <= MOST_UNCERTAINTY:
        return None
    return Finding(
        Kind.SYMPTOM,
        f"The size that was given ends on skin that was not seen, so the volume is unsure by {share:.0%}. {TURN_OVER}",
    )


def _unseen_underside(case: Case) -> Finding | None:
    body, survey = case.body, case.survey
    under = ~body.seen & (body.normals @ survey.up < 0) & ~survey.shows(body.vertices_mm, body.normals)
    of_scale = survey.volume_sigma * body.moments.volume_mm3
    now, turned = (
        np.hypot(one.volume_sigma_mm3, of_scale) for one in (body, replace(body, sigma_mm=body.sigma_mm * ~under))
    )
    if turned > now / 2:
        return None
    return Finding(Kind.HINT, f"The underside is filled in, and seeing it would halve the uncertainty. {TURN_OVER}")


def _plain_skin(case: Case) -> Finding | None:
    if case.agreement.matched >= PLAIN:
        return None
    return Finding(
        Kind.HINT,
        f"Only {case.agreement.matched:.0%} of the skin in view could be matched, so the shape rests on outlines, "
        "which show no hollows. For those, dust the skin with speckles.",
    )


CHECKS: tuple[Callable[[Case], Finding | None], ...] = (
    _absurd_size,
    _out_of_frame,
    _two_things,
    _off_the_edges,
    _beyond_outlines,
    _one_view_disagrees,
    _halves_differ,
    _skin_unlike,
    _mostly_guessed,
    _unsure_scale,
    _plain_skin,
    _unseen_underside,
)
