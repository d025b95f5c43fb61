"""From labelled inputs to series on one time axis."""
