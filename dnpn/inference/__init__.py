"""Resampling, selection and tests. Private: the public names are in `dnpn` and `dnpn.tl`."""
