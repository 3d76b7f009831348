"""Bridges to real vehicles and robots."""
