"""Stars, flags and keywords for photo catalogues, in XMP sidecars. Images are only ever read."""

from iqa_client._xmp.packet import SidecarError
from iqa_client._xmp.preferences import Preferences
from iqa_client._xmp.ratings import Mark
from iqa_client._xmp.updating import Change, SidecarWriter, stars_for

__all__ = ["Change", "Mark", "Preferences", "SidecarError", "SidecarWriter", "stars_for"]
