"""Starting a simulated bench and scoring results against it: the only code that imports `sim`."""
