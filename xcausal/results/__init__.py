"""Results: their variables and attributes, their masks, and what can be made of them."""
