"""The public functions, which the package exports and the front ends call.

A module imports only what its own functions use, so that each command starts quickly.
"""
