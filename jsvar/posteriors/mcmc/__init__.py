"""The chain for gaps, changing volatility and sampled hyperparameters: a file for each step."""
