"""Particle filters of a model: online, for forecasts, and on disk."""
