"""A board, as a user names it."""

from acquisition.errors import InputError
from calibration.boards.board import Board, parse_board


def board_option(text: str) -> Board:
    try:
        return parse_board(text)
    except ValueError as error:
        raise InputError(str(error)) from error
