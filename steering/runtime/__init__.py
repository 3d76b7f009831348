"""A mission's processes: its topics, the node API, the launcher, and flights in one process."""
