"""The processes of a mission, one a file."""
