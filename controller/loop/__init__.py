"""The closed loop: sound, fit, solve, move, set, re-measure, recompute W, verify."""
