"""Simulating parameters, hidden paths, events and marks."""
