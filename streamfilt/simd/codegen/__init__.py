"""From a formula to machine code for this CPU, and the cache that keeps it."""
