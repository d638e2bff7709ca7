"""The simulated listener."""
