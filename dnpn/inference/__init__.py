"""From row scores to tests."""
