"""Long sweeps and timings. Run `python -m benchmarks --help`."""
