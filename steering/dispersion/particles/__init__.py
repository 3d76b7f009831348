"""Dispersion in three dimensions, by particles that run backward from each reading."""
