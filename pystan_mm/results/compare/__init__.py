"""What comparisons of every family share, and the comparison of those without one of their own."""
