"""`turnscan board`: a calibration board to print."""

from pathlib import Path
from typing import Annotated

from acquisition.errors import InputError
from turnscan.commands.flags import Argument, Option


def board(
    name: Annotated[
        str, Argument(metavar="BOARD", help="Such as charuco:9x7:15:11:DICT_4X4_100 or chessboard:9x6:25.")
    ],
    out: Annotated[Path | None, Option(help="A .pdf file, or a folder. By default a new numbered one.")] = None,
) -> None:
    """Write a true-to-scale PDF of a calibration board or mat, with a length to check by ruler."""
    from acquisition.board_option import board_option
    from acquisition.writing import write_whole
    from turnscan.exchange.board_pdf import RULER_MM, board_pdf, paper_for
    from turnscan.exchange.results import numbered

    pattern, out = board_option(name), out or numbered("board")
    path = out if out.suffix.lower() == ".pdf" else out / "board.pdf"
    if path.exists() and b"Print at actual size" not in path.read_bytes():
        raise InputError(f"{path} is not an earlier board, so it stays. Give another --out.")
    write_whole(path, board_pdf(pattern))
    print(f"The board is in {path}. Print it on {paper_for(pattern)[0]} paper at actual size, not fitted to the page.")
    print(f"Check its {RULER_MM} mm line with a ruler, and glue it to something flat.")
