"""Choosing electrodes for the published classifiers, without being fooled by the choice."""
