"""The catalogue's filters that rank the pixels of a window, then choose or average."""
