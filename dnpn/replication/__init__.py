"""Tests of a result's findings in a second cohort.

A finding fixes its genes, their weights and its direction. So the second cohort needs no search,
only one one-sided test for each finding.
"""
