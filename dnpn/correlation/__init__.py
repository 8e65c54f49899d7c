"""Arrays to one correlation matrix. Private: the public names are in `dnpn`."""
