"""`dropouts` and `dirt`: marks of one frame, which a cheap screen finds and a network judges."""
