"""Estimating a state-space model: by maximum likelihood, by NUTS and by PMMH."""
