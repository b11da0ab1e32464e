"""What files and live outputs share: stream parameters, codecs, containers and the muxer."""
