"""The Stan side of an event model: its text, its data and its log density."""
