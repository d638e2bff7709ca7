"""Sound and EEG devices: real ones through PsychoPy and LSL, and virtual ones.

PsychoPy and pylsl are loaded only when a device is opened.
"""
