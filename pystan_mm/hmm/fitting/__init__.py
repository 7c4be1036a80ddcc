"""Estimating a hidden Markov model: by maximum likelihood, and by NUTS."""
