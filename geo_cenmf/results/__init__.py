"""The set of files that a run leaves: writing it, renaming a material in it, probing it."""
