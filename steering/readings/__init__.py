"""Users' tables of readings."""
