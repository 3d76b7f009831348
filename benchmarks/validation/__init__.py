"""Measure how right steering is. docs/accuracy.md has the method and the results."""
