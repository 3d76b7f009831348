"""Instruments, the table of their readings, and what they read in clean air."""
