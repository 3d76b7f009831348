"""The steps of a mission as plain objects, with no socket and no clock."""
