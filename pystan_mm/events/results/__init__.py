"""What an event fit gives the base of every fit: rows in words, priors and ArviZ groups."""
