"""The local frame, the mesh and the grid, and routes round and over buildings."""
