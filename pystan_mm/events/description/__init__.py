"""What a model is before it meets any events: its chain, its marks and its parameters."""
