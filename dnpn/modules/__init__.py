"""Row scores to modules: sets of genes that rise and fall together."""
