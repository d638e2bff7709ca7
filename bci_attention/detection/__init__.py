"""Objective response detection: statistical tests for a steady-state response in the EEG.

A single test reads the whole record once. `fitting` and `measurement` turn EEG into Fourier
coefficients. `default` tests them against the noise that `neighbours` finds beside the frequency,
and `detectors` with `critical_values` tests them as the source papers do. `sequential` tests
repeatedly as windows arrive, and `audiometry` builds on that. `performance` predicts and compares
detection rates.
"""
