"""Buildings and structures, from users' maps and site plans."""
