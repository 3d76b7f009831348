"""Worlds, simulated instruments and vehicles, and the scoring. Only these know the true sources."""
