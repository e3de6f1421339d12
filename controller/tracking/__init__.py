"""Following users that move: W and the polarizations quickly, the gimbals seldom."""
