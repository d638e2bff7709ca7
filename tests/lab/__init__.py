"""A laboratory made of real processes: a sound card, and a listener wired to an amplifier."""
