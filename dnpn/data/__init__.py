"""An AnnData object to the rows of its sources. Private."""
