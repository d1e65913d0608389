"""Simulated instrument files, on which the manual's jobs can be followed without data of one's own."""
