"""Compact sources: where they are, how strong, and how sure that is."""
