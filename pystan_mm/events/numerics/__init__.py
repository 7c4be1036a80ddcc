"""The array functions of the event model, compiled by numba on first use."""
