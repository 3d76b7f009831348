"""The instruments that a vehicle carries."""
