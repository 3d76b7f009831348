"""When a vehicle is commanded, and where it is sent."""
