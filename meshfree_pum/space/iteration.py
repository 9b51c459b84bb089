estimate_error = as_tolerance = iterate = None
