"""What a hidden Markov model consists of: its constraints, chain, map and emissions."""
