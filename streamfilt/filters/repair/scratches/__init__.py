"""`scratches`: thin lines down the picture that do not belong to the scene."""
