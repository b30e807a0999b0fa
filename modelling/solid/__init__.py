"""From a first skin and all the evidence to the closed solid."""
