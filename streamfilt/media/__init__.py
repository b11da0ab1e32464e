"""Sources and sinks: the only users of av, cv2 and pyvirtualcam."""
