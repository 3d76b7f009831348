"""Dispersion in the plane: finite element models and closed forms."""
