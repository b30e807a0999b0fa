"""Turntable drivers: one module a protocol, over one serial link."""
