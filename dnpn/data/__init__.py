"""From an AnnData object to the rows of each source."""
