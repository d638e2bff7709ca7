"""A simulated listener, which hears the samples that are played and produces EEG.

These modules import MNE and the larger parts of SciPy inside the functions that need them, so
that importing the package costs little when nothing is simulated.
"""
