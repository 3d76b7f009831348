"""Topics, messages and the node loop."""
