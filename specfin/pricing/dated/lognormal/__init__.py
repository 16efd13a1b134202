"""Claims on dates where the logarithm of the state is a Brownian motion, whose eigenfunctions are cosines."""
