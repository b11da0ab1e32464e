"""Video files, images, numbered sequences and y4m pipes, as sources and as sinks."""
