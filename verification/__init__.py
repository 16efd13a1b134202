"""Evidence from outside the engine: independent oracles, peers, and a sweep of the parameter space."""
