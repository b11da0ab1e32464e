"""`effort=best`: a second pass, backwards in time, over the frames that the first one left."""
