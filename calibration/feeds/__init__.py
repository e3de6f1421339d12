"""The gain of every shifter and splitter state, from a VNA or from power alone."""
