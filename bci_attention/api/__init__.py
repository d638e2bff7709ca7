"""The public functions, which the package exports and the front ends call."""
