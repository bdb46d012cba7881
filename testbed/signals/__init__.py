"""From raw samples to readings, and the drift between them."""
