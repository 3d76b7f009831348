"""Fences and flight plans in the files that ground stations read. It needs no extra."""
