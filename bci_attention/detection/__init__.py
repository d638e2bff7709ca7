"""Telling whether there is a response."""
