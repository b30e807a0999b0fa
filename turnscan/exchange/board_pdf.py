"""A calibration board as a one-page PDF, drawn with vectors at its true size."""

from calibration.boards.board import Board

PAPERS_MM = {"A4": (210, 297), "A3": (297, 420), "A2": (420, 594), "A1": (594, 841), "A0": (841, 1189)}
MARGIN_MM = 8  # printers leave a page's edge blank
CAPTION_MM = 18  # the height kept for the ruler and the text
RULER_MM = 100  # a line by which the user checks the print's scale
POINTS_PER_MM = 72 / 25.4


def paper_for(board: Board) -> tuple[str, float, float]:
    """The name, width and height of the smallest page that holds the board and its caption."""
    width_mm, height_mm = board.size_mm[0] + 2 * MARGIN_MM, board.size_mm[1] + 2 * MARGIN_MM + CAPTION_MM
    for name, (short, long) in PAPERS_MM.items():
        for across, down in ((short, long), (long, short)):
            if width_mm <= across and height_mm <= down:
                return name, across, down
    return f"{width_mm:.0f} x {height_mm:.0f} mm", width_mm, height_mm


def board_pdf(board: Board) -> bytes:
    _, width_mm, height_mm = paper_for(board)
    drawing = _drawing(board, width_mm, height_mm)
    objects = [
        "<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
        "<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
        f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {width_mm * POINTS_PER_MM:.3f} {height_mm * POINTS_PER_MM:.3f}] "
        "/Contents 4 0 R /Resources << /Font << /F 5 0 R >> >> >>",
        f"<< /Length {len(drawing)} >>\nstream\n{drawing}\nendstream",
        "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>",
    ]
    text, table = "%PDF-1.6\n", f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n"
    for number, body in enumerate(objects, start=1):
        table += f"{len(text):010} 00000 n \n"
        text += f"{number} 0 obj\n{body}\nendobj\n"
    return f"{text}{table}trailer\n<< /Size {len(objects) + 1} /Root 1 0 R >>\nstartxref\n{len(text)}\n%%EOF\n".encode()


def _drawing(board: Board, width_mm: float, height_mm: float) -> str:
    """In millimetres, y up. All squares are filled as one shape, so no hairline shows between them."""
    left, bottom = (width_mm - board.size_mm[0]) / 2, (height_mm - board.size_mm[1] + CAPTION_MM) / 2
    top, ruler_x, ruler_y = bottom + board.size_mm[1], (width_mm - RULER_MM) / 2, bottom - 10
    caption = (
        f"Print at actual size: this line must be {RULER_MM} mm long, and the pattern "
        f"{board.size_mm[0]:g} x {board.size_mm[1]:g} mm.",
        str(board),
    )
    return "\n".join(
        [
            f"{POINTS_PER_MM:.8f} 0 0 {POINTS_PER_MM:.8f} 0 0 cm",
            *(
                f"{left + x:.4f} {top - y - side:.4f} {side:.4f} {side:.4f} re"
                for x, y, side in board.black_squares_mm()
            ),
            f"f 0.15 w {ruler_x:g} {ruler_y:g} m {ruler_x + RULER_MM:g} {ruler_y:g} l",
            *(f"{ruler_x + x:g} {ruler_y:g} m {ruler_x + x:g} {ruler_y + 2:g} l" for x in range(0, RULER_MM + 1, 10)),
            f"S BT /F 2.6 Tf 3.6 TL {ruler_x:g} {ruler_y:g} Td",
            *(f"({line}) '" for line in caption),
            "ET",
        ]
    )
