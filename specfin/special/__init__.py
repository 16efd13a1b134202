"""Whittaker, Kummer and Bessel functions on balls."""
