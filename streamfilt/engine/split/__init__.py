"""One long file on many cores or machines: cleaned in pieces, which are then joined."""
