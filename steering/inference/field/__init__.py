"""The Gaussian field: its posterior, and the errors of readings."""
