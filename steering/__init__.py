"""Flies gas sensors to where they learn the most."""
