"""The noise-whitened matched filter."""
