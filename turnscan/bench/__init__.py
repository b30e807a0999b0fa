"""The local page, from which a person scans fruit after fruit."""
