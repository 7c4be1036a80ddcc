"""What a fit can be asked: states, paths, residuals, predictive checks and forecasts."""
