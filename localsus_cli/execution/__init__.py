"""Running the repeats of an analysis: side by side, in a locked folder, and through signals."""
