"""Steering policies, one a file."""
