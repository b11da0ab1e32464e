"""Learning the weights of oslms and swvf from a clip."""
