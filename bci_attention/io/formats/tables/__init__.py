"""Recordings saved as text, with a row for each sample and a column for each channel.

`lines` reads the text, and `header` finds the delimiter and the header in its first lines.
`recorders` knows the columns of particular programs, and `columns` infers those of any other
table. `rows` parses the samples and markers, and `timestamps` their times.
`reader` joins these steps.
"""
