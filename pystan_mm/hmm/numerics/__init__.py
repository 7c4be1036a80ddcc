"""The array functions of the hidden Markov models. They know nothing of models or data."""
