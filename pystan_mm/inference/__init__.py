"""Finding modes, sampling and diagnosing. Nothing here knows a model."""
