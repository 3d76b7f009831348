"""Steering in real air: one reward for any track, and a search for the route that earns most."""
