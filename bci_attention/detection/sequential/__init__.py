"""Sequential tests, which look at the EEG repeatedly as it arrives and stop as soon as they can.

Each interim test is a *look*. `rules` says when to look and at what level, `evidence` gives each
look's p-value, `procedure` runs the whole test, and `rule_search` compares rules by simulation.
"""
