"""`dejitter`: lines of a tape that start early or late."""
