"""`python cli.py ...` is the same program as the installed `turnscan ...`."""

from turnscan.commands import main

if __name__ == "__main__":
    main()
