"""The state of every gas sensor and anemometer. `monitor.Health` alone judges it."""
