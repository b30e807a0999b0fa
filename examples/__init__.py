"""Worked examples. Each is one file to copy and change, and uses the API and the files of turnscan."""
