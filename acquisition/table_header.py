"""Which of the lines above a table's rows is its header, and how that line falls into columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from acquisition.headings import ANY_UNIT, BRACKETED, UNITS, Heading, plain, unit_named
from acquisition.text import parse_number, split_cells

COMMENT = ("#", "//", "%")
SPREADSHEET_ERROR = r"#(N/A|[A-Z/0]+[!?])"
LABEL = r"(?i)^(?:[a-z][a-z ]+[:=](?!\s*\d)|fields\s|columns\s)\s*"  # as in "# Format: X Y Z"
PROSE = r"(?i)(?:^|\s)(?:of|the|an|are|is|and|for|from|with|by|to|on|my|axis|axes|up|down|left|right)(?:\s|$)"
LONGEST_SYMBOL = 3  # letters: "lat lon alt" are headings, whereas a title has a longer word
NAMELESS = r"|(?:v|x|var|col|column|field|unnamed)?\d+"  # what pandas, R, MATLAB and spreadsheets call a column
# Where spaces part the columns, these words still belong to the heading before them, or to the one after.
TRAILING = rf"{BRACKETED}|/.*|in|{ANY_UNIT}|location|position|coord(?:inate)?|value|number|name"
LEADING = "normal|point|colou?r|table"
SURE_HEADINGS = 3  # this many known headings make a header, even beside numbers or prose


@dataclass(frozen=True)
class RowShape:
    """What the rows of a table are like."""

    delimiter: str | None  # None is any run of spaces
    width: int
    may_be_named: bool  # whether the first cell may be the row's name, for which R writes no heading

    def fits(self, cells: Sequence[str]) -> bool:
        return len(cells) == self.width or (self.may_be_named and len(cells) == self.width - 1)


def is_comment(line: str) -> bool:
    text = line.lstrip(" \t\"'")
    return text.startswith(COMMENT) and not re.match(SPREADSHEET_ERROR, text)


def is_unit_row(cells: Sequence[str]) -> bool:
    return any(unit_named(plain(cell), UNITS) for cell in cells) and not _count_numbers(cells)


def is_nameless(cells: Sequence[str]) -> bool:
    return all(re.fullmatch(NAMELESS, plain(cell)) for cell in cells)


def find_header(lines: Sequence[str], shape: RowShape, known: str) -> tuple[int, list[str]] | None:
    """The header's place among the lines above the rows, and its cells. `known` matches the headings that are sought.

    A header of unknown names is found too, so that it can be refused and is not passed over as a title.
    """
    found = {at: cells for at, line in enumerate(lines) if (cells := _as_header(line, shape, known))}
    if named := [at for at, cells in found.items() if _count_known(cells, known)]:
        at = max(named, key=lambda at: (not is_comment(lines[at]), _count_known(found[at], known), at))
        return at, found[at]
    return max(found.items(), default=None)


def _as_header(line: str, shape: RowShape, known: str) -> list[str] | None:
    """The line's cells if it is a header, or None if it is a title or a row."""
    comment, text = is_comment(line), line.lstrip("#/%!* " + ";" * (shape.delimiter != ";"))
    if (label := re.match(LABEL, text)) and not Heading(label[0]).matches(known):
        text = text[label.end() :]
    delimited = shape.delimiter is not None and shape.delimiter in text
    splits = list(_splits(text, shape.delimiter))
    likeliest, count = splits[0], _count_known(splits[0], known)
    if _count_numbers(likeliest) > (len(likeliest) / 2 if count >= SURE_HEADINGS else 0):
        return None
    if delimited and not comment and len(likeliest) > 1 and (count or shape.fits(likeliest)):
        return likeliest
    run = _known_run(likeliest, known)
    if re.search(PROSE, re.sub('"[^"]*"', "", text)):  # a sentence, which may still list the columns
        return run if len(run) >= SURE_HEADINGS or (len(run) > 1 and shape.fits(run)) else None
    # One known word may stand in a title by chance. Then, or with none, the line must look like a header.
    for cells in filter(shape.fits, splits):
        marked = delimited if comment else '"' in text
        bare = len(cells) == shape.width and not comment
        if len(cells) > 1 and (_count_known(cells, known) > 1 or marked or bare or _are_symbols(cells)):
            return cells
    if count < 2:
        return None
    return run if len(run) == shape.width else likeliest


def _splits(text: str, delimiter: str | None) -> Iterator[list[str]]:
    """The ways in which a line may fall into headings. A comment need not use the delimiter of the rows."""
    if mark := next((mark for mark in (delimiter, *";\t,") if mark and mark in text.strip()), None):
        yield split_cells(text.rstrip(f"{mark} "), mark)
        return
    words = split_cells(re.sub(BRACKETED, lambda found: found[0].replace(" ", ""), text), None)
    headings = words[:1]
    for word in words[1:]:
        if re.fullmatch(TRAILING, word.casefold()) or re.fullmatch(LEADING, headings[-1].casefold()):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    yield from (headings, words, re.split(r"\s{2,}", text.strip()))


def _known_run(cells: Sequence[str], known: str) -> list[str]:
    """The known headings, if no other word stands between them."""
    places = [at for at, cell in enumerate(cells) if Heading(cell).matches(known)]
    return [cells[at] for at in places] if places and places[-1] - places[0] < len(places) else []


def _are_symbols(cells: Sequence[str]) -> bool:
    return is_nameless(cells) or all(len(cell) <= LONGEST_SYMBOL for cell in cells)


def _count_known(cells: Sequence[str], known: str) -> int:
    return sum(Heading(cell).matches(known) for cell in cells)


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(parse_number(cell) is not None for cell in cells)
