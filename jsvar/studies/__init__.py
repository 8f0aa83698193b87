"""Monte Carlo studies: simulated designs by restriction sets by methods by replications."""
