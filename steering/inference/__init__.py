"""From readings to answers: the Gaussian field, compact sources, and events."""
