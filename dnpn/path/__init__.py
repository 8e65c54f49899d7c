"""Two matrices to a solution path. Private: the public names are in `dnpn`."""
