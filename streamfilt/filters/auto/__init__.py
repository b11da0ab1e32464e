"""`auto` and its stages: measure the noise, follow the motion, repair only what is damaged."""
