"""Coordinates, velocity models, travel times and rays."""
