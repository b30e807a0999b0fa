"""`python -m turnscan`."""

from turnscan.commands import program

if __name__ == "__main__":
    program()
