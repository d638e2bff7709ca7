"""Testing a saved recording for steady-state responses."""
