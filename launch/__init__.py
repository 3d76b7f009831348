"""The bundled missions and their maps."""
