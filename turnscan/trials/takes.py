"""A roll, cut into takes: the photographs of one fruit, after its label."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

from turnscan.trials.changes import FEWEST, changes
from turnscan.trials.shots import Shot

CLOSE_UP = 1.5  # a code that lies in view of a whole turn is photographed for itself if it is this much larger


@dataclass(eq=False)
class Take:
    id: str
    labels: list[Shot] = field(default_factory=list)
    shots: list[Shot] = field(default_factory=list)
    aside: str | None = None  # why it does not count
    doubt: str | None = None
    is_numbered: bool = False  # for want of labels


def cut_roll(shots: Sequence[Shot]) -> list[Take]:
    """At the labels, or where there is none that can be read, where the fruit changes."""
    close_ups = _close_ups(shots)
    labelled, in_view = ({_text(shot) for shot in some} - {None} for some in (close_ups, {*shots} - close_ups))
    if not (labelled or len(in_view) > 1):
        return _numbered(shots)
    takes = _at_labels(shots, close_ups, by_view=len(in_view - labelled) > len(labelled))
    latest = {take.id: take for take in takes if take.shots}
    for take in takes:
        if not take.shots:
            take.aside = "No photograph follows this label."
        elif latest[take.id] is not take:
            take.aside = "It was photographed again, and the later take counts."
        take.doubt = take.doubt or (None if take.aside else _doubt(take))
    return takes


def _text(shot: Shot) -> str | None:
    return shot.code.text if shot.code else None


def _close_ups(shots: Sequence[Shot]) -> set[Shot]:
    """Those that were taken of a label, and not of a fruit with a label or a sticker beside it."""
    by_text = defaultdict(list)
    for shot in shots:
        if shot.code:
            by_text[shot.code.text].append((shot, shot.code.size))
    unread, found = by_text.pop(None, []), dict[Shot, float]()
    for seen in by_text.values():
        least = CLOSE_UP * median(size for _, size in seen) if len(seen) >= FEWEST else 0
        found |= {shot: size for shot, size in seen if size > least}
    least = min(found.values(), default=1) / CLOSE_UP
    return {*found, *(shot for shot, size in unread if size > least)}


def _at_labels(shots: Sequence[Shot], close_ups: set[Shot], *, by_view: bool) -> list[Take]:
    """With `by_view`, a code that lies beside the fruit is its label too."""
    takes = [Take("before-any-label", aside="No label comes before these photographs.")]
    for shot in shots:
        text, last = _text(shot), takes[-1]
        if shot not in close_ups:
            takes += [Take(text)] if by_view and text and text != last.id else []
            takes[-1].shots.append(shot)
        elif last.labels and not last.shots and (text in (None, last.id) or not any(map(_text, last.labels))):
            takes[-1] = Take(text, [*last.labels, shot]) if text else last  # photographed again, perhaps to be legible
        elif text:
            takes.append(Take(text, [shot]))
        else:
            doubt = f"Its label, {shot.path.name}, cannot be read. Give its row in the sheet this id."
            takes.append(Take(f"unread-{shot.path.stem}", [shot], doubt=doubt))
    return takes if takes[0].shots else takes[1:]


def _changes(shots: Sequence[Shot]) -> list[int]:
    return changes([shot.appearance for shot in shots], [shot.taken_s for shot in shots])


def _doubt(take: Take) -> str | None:
    if len(take.shots) < FEWEST:
        return f"It has {len(take.shots)} photographs, which is too few for a turn."
    if starts := [at for at in _changes(take.shots) if FEWEST <= at <= len(take.shots) - FEWEST]:
        name = take.shots[starts[0]].path.name
        return f"Another fruit may begin at {name}, with no label. If it is the same one turned over, all is well."
    return None


def _numbered(shots: Sequence[Shot]) -> list[Take]:
    starts, takes, count = _changes(shots), [], 0
    for start, end in zip([0, *starts], [*starts, len(shots)], strict=True):
        if end - start < FEWEST:
            takes.append(Take("too-few", shots=[*shots[start:end]], aside="These are too few for a turn."))
        else:
            takes.append(Take(f"{(count := count + 1):03}", shots=[*shots[start:end]], is_numbered=True))
    return takes
