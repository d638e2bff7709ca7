"""Recordings that are bare arrays, in MATLAB and NumPy files."""
