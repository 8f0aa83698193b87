"""Random numbers and special functions that the posteriors and samplers share."""
