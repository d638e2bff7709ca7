"""Signals and electrodes."""
