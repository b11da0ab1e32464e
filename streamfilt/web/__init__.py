"""`--serve`: a page that shows and tunes a run, and pictures for other programs."""
