"""The model vehicle: a simulated copter that speaks MAVLink as ArduPilot or PX4 does."""
