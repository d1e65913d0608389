"""Fitting peaks with the shape that their own spectrum shows. `fit.py` tells the steps in order."""
