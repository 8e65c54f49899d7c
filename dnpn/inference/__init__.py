"""From the rows of the sources to estimates, and how far they can be trusted."""
