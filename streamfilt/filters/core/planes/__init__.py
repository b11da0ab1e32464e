"""How `auto` holds a picture: fixed point, cells, margins, padding and colour."""
