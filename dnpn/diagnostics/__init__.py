"""Checks for data that can be fitted, but that would mislead.

Each check is one file with a function `check(evidence)`, and is listed in `run.CHECKS`. The other
files serve them all: `evidence` holds an excerpt of the data, `effect` says whether a cause could
move the tests, `values` tells what kind of values these are, and `remedies` words the advice.
"""
