"""The conversation with one autopilot, and what is known of its vehicle."""
