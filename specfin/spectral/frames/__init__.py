"""Sources of the two solutions, other than a model's own formulas at one s."""
