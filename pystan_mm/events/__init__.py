"""The one model of event times, of which Poisson, Hawkes, MMPP, MMMPP and MMHP are choices."""
