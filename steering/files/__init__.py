"""Readers of users' tables, flight logs and maps."""
