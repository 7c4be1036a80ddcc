"""From a likelihood to a maximum or to posterior draws."""
