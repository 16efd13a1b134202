"""Arithmetic means on dates."""
