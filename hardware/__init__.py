"""Turntables and cameras, each with a simulated twin."""
