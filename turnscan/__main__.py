"""`python -m turnscan`."""

from turnscan.commands import main

if __name__ == "__main__":
    main()
