"""Maps of what drives what, and where."""
