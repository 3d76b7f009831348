"""From a mission's `[design]` table to a proposal."""
