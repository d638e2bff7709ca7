"""The studies of ASSR detection, which `run` starts.

`comparison` is the study ``detectors``, and draws on `single_tests` and `detection_times`.
`sequential_rules` is the study ``sequential``. Both take their recordings from `inputs`.
"""
