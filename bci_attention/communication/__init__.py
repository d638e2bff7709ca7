"""Answering questions: from a decoder's evidence to yes, no or "unsure"."""
