"""Scoring decoders and electrode subsets on many recordings, with honest splits."""
