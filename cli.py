"""`python cli.py ...` is the same program as the installed `turnscan ...`."""

from turnscan.commands import program

if __name__ == "__main__":
    program()
