"""Measurements, and the page that shows them."""
