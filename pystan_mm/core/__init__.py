"""What every part builds on: errors, checks of options, parameters, priors and mark families."""
