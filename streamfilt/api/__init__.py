"""What programs and commands call: `run`, `Chain`, and the launch of a job."""
