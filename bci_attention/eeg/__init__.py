"""EEG in memory: recordings, electrodes, timing, signal quality and analysis windows."""
