"""One model from its config to its result, and into a folder that it can resume from."""
