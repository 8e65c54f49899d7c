"""From pieces of sources to a loss, and the choice of a penalty."""
