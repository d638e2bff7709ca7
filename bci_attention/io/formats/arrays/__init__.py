"""Recordings that are plain arrays, in MATLAB and NumPy files."""
