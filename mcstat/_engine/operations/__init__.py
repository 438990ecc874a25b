"""The operations of the graph. Each is defined in one place: its size, its derivative and its native loop."""
