"""Stars and keywords for photo catalogues, in XMP sidecars. Image files are only ever read."""

from iqa_client._xmp.packet import SidecarError
from iqa_client._xmp.updating import Change, SidecarWriter

__all__ = ["Change", "SidecarError", "SidecarWriter"]
