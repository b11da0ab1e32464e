"""`deinterlace`: a whole frame from each field, with help from the fields round it."""
