"""Reading video files, images, numbered sequences and pipes."""
