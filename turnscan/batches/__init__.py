"""Many scans into one table."""
