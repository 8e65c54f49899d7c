"""The fitted result: its content, its summary, its stored form, and the way back to its data."""
