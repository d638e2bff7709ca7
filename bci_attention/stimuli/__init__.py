"""Sound, as arrays."""
