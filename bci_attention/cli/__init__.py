"""The command line. Each command parses its options, calls the API and prints the result.

A command is a function whose docstring is its ``--help`` text. These modules import nothing
numerical at the top, so that the command line starts quickly.
"""
