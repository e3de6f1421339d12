"""The run folder: everything a run knew, measured and concluded."""
