"""Prices by other routes than specfin's. Nothing here imports specfin, and nothing here is proved.

An oracle takes a `Contract` and works at mpmath's current precision.
"""
