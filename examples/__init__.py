"""Worked examples. Each is a script, and uses only the commands and the files of turnscan."""
