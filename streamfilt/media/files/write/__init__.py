"""Writing video files, images and pipes, with all else that their source had."""
