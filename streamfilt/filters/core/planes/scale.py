"""How large a picture is, for marks that grow with it."""

from streamfilt.frame import FrameFormat


def scale_of(picture: FrameFormat) -> int:
    """How often a picture is halved to come near 352x288."""
    return min((max(picture.width, picture.height) // 500).bit_length(), 3)
