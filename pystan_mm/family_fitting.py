from pystan_mm.models.fitting import fitted_family  # noqa: F401  (moved)
