"""The autopilot link and the model vehicle."""
