"""Maps, the local frame, the mesh, and routes round buildings."""
