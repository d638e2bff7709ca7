"""Decoders, which tell from a trial's EEG which ear was attended."""
