"""The array functions of the state-space models. They know nothing of models or data."""
