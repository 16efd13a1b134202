"""Claims, and the choice of method for a model and a claim."""
