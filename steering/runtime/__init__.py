"""The launcher, its supervisor, and in-process runs."""
