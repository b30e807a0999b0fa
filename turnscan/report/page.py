"""The one page template: a single file that works offline. Whatever text it is given stays text."""

import base64
import html
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from string import Template
from urllib.parse import quote

import cv2
import numpy as np

PICTURE_PX = 1100  # the longest side that is kept
STRIP_RATIO = 2.5  # a picture that is wider for its height gets a row to itself

Rows = Sequence[Mapping[str, object]]


@dataclass(frozen=True)
class Link:
    """A table cell that leads to another file, by its path from the page's folder."""

    text: str
    target: Path


@dataclass(frozen=True)
class Drawing:
    """A picture made of lines, as an svg element whose text has been escaped."""

    svg: str


@dataclass(frozen=True)
class Markup:
    """A part of a page, whose text has been escaped."""

    html: str


def write_page(
    path: Path,
    title: str,
    *,
    verdict: str | None = None,
    summary: str = "",
    warnings: Sequence[str] = (),
    tables: Mapping[str, Rows] | None = None,
    thumbnails: Mapping[str, np.ndarray] | Markup | None = None,
    pictures: Mapping[str, np.ndarray | Drawing] | Markup | None = None,
    lead: Markup | None = None,
    viewer: str | None = None,
) -> None:
    """Write the verdict and warnings, then the 3-D view beside the first table, the pictures and the other tables.

    Tables are given by heading, and their columns are the keys of their rows. Pictures are 8-bit RGB or grey, by
    caption. `viewer` is what `turnscan.report.viewer.viewer_page` gives. `lead` comes straight after the summary.
    """
    blocks = [_section(heading, _table(rows)) for heading, rows in (tables or {}).items() if rows]
    view = ""
    if viewer:
        view = _section("Model", f'<iframe title="3-D view" srcdoc="{_attribute(viewer)}"></iframe>')
    figures, small = (some.html if isinstance(some, Markup) else figures_of(some) for some in (pictures, thumbnails))
    notes = "".join(f"<li>{html.escape(warning)}</li>" for warning in warnings)
    body = [
        verdict and f'<p class="verdict {html.escape(verdict)}">Verdict: {html.escape(verdict)}</p>',
        notes and f'<section class="warnings"><h2>Warnings</h2><ul>{notes}</ul></section>',
        summary and f"<p>{html.escape(summary)}</p>",
        lead.html if lead else "",
        small and f'<div class="thumbnails">{small}</div>',
        f'<div class="beside">{view}{"".join(blocks[:1])}</div>',
        figures and _section("Pictures", f'<div class="pictures">{figures}</div>'),
        *blocks[1:],
    ]
    text = template("page.html").substitute(title=html.escape(title), body="\n".join(filter(None, body)))
    path.write_text(text, encoding="utf-8", errors="replace")


def template(name: str) -> Template:
    return Template((resources.files("turnscan.report") / "assets" / name).read_text(encoding="utf-8"))


def jpeg(picture: np.ndarray, quality: int = 90) -> bytes:
    """Of an 8-bit RGB or grey picture."""
    bgr = cv2.cvtColor(np.ascontiguousarray(picture), cv2.COLOR_RGB2BGR) if picture.ndim == 3 else picture
    return cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


def data_url(picture: np.ndarray, quality: int = 90) -> str:
    return "data:image/jpeg;base64," + base64.b64encode(jpeg(picture, quality)).decode()


def address(target: Path) -> str:
    """Of a file, from its path from the page's folder."""
    return "./" + quote(target.as_posix(), errors="surrogateescape")


def anchor(link: Link) -> str:
    return f'<a href="{address(link.target)}">{html.escape(link.text)}</a>'


def read_page(path: Path) -> tuple[str | None, Markup, Markup]:
    """The viewer, the thumbnails and the pictures of a page that `write_page` wrote, to be written again."""
    text = path.read_text(encoding="utf-8")
    viewer = re.search(r'srcdoc="([^"]*)"', text)
    small, large = (
        "".join(re.findall(f'<div class="{kind}">(.*?)</div>', text)) for kind in ("thumbnails", "pictures")
    )
    return html.unescape(viewer[1]) if viewer else None, Markup(small), Markup(large)


def _attribute(text: str) -> str:
    """Escaped no more than a quoted attribute needs, since the viewer's script is long."""
    return text.replace("&", "&amp;").replace('"', "&quot;")


def _section(heading: str, content: str) -> str:
    return f"<section><h2>{html.escape(heading)}</h2>{content}</section>"


def _table(rows: Rows) -> str:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    head = "".join(f"<th>{html.escape(column)}</th>" for column in columns)
    lines = "".join("<tr>" + "".join(f"<td>{_cell(row.get(key))}</td>" for key in columns) + "</tr>" for row in rows)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table></div>'


def _cell(value: object) -> str:
    match value:
        case np.ndarray() | np.generic():
            return _cell(value.tolist())
        case None:
            return ""
        case Link():
            return anchor(value)
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.0f}" if abs(value) >= 1e5 else f"{value:.5g}"
        case list() | tuple():
            return "(" + ", ".join(map(_cell, value)) + ")"
    return html.escape(str(value))


def figures_of(pictures: Mapping[str, np.ndarray | Drawing] | None) -> str:
    return "".join(_figure(caption, picture) for caption, picture in (pictures or {}).items())


def _figure(caption: str, picture: np.ndarray | Drawing) -> str:
    if isinstance(picture, Drawing):
        return f"<figure>{picture.svg}<figcaption>{html.escape(caption)}</figcaption></figure>"
    if (scale := PICTURE_PX / max(picture.shape[:2])) < 1:
        size = [max(1, round(side * scale)) for side in picture.shape[1::-1]]
        picture = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
    text = html.escape(caption)
    start = '<figure class="strip">' if picture.shape[1] > STRIP_RATIO * picture.shape[0] else "<figure>"
    return f'{start}<img alt="{text}" src="{data_url(picture)}"><figcaption>{text}</figcaption></figure>'
