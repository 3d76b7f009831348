"""Readings in, estimates and waypoints out, with no socket and no clock."""
