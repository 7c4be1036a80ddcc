"""What every kind of fit shares: its summary, ArviZ's container, its file and its reuse."""
