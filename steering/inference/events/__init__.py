"""Releases that start and stop, found in readings that may go on for weeks."""
