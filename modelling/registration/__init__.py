"""The rigid motion between two overlapping clouds, from their shape and their colours."""
