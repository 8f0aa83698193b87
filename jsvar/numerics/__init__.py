"""Random numbers, special functions and optimisation, which the posteriors and samplers share."""
