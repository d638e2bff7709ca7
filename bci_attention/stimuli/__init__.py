"""Auditory stimuli as arrays of samples, in which 1 is full scale."""
