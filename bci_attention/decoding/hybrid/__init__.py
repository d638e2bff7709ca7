"""Steady-state, event-related and alpha evidence, fused."""
