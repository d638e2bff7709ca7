"""Tests that are repeated as the windows come in, and stop as soon as they can."""
