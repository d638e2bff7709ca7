"""Comparing detectors, critical values, channels and rules on recordings."""
