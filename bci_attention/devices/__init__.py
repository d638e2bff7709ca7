"""PsychoPy, LSL and their stand-ins. The libraries load only when a device is opened."""
