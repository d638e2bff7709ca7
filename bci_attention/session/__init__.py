"""How any task runs: the runner, the recorder, the devices and the operator's commands."""
