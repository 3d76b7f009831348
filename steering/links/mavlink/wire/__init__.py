"""MAVLink packets over a port, and how each autopilot numbers its modes."""
