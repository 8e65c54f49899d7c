"""Files to AnnData, gene lists, and exports."""
