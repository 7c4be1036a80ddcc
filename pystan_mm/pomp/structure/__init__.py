"""What a state-space model consists of, and its data as the steps of a filter."""
