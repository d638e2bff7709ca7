"""Telling which ear was attended."""
