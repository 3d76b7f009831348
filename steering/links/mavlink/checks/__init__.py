"""What is checked before a flight."""
