"""The operator's console: a local web page that calls the same API as the command line.

A request passes `server.RequestGuard` and reaches `routes`, which validates it against `schemas`.
Anything that takes time is a job: `jobs` starts a process that runs `worker`, which reports back
through `ipc` to a `job_state.JobState`. The page polls that state and draws it.
"""
