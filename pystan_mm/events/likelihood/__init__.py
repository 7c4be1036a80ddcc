"""A description together with events: the likelihood without Stan, and the default priors."""
