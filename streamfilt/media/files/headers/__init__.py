"""What containers and images state that PyAV can neither read nor hand to a muxer."""
