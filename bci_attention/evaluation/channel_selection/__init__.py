"""Channel selection: the search for the subset of electrodes that decodes attention best.

Start at `search`, which runs the whole procedure. `space` defines what is searched and how a
search is scored, `strategies` has the ways of searching, and the three modules of `kernels` their
compiled loops.
"""
