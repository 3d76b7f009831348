"""The live map: what it knows of a mission, its pictures, and the server of its page."""
