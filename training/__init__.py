"""Makes the weights of auto's controller. It is not part of the installed package."""
