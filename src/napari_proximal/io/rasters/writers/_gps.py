"""The position in a photograph's Exif record."""

from PIL import ExifTags, Image

_GPS, _Tag = ExifTags.GPS, ExifTags.Base
_COORDINATES = {_GPS.GPSLatitude, _GPS.GPSLongitude, _GPS.GPSDestLatitude, _GPS.GPSDestLongitude}
GPS_NOTE = "Its Exif record includes the GPS position at which the photograph was taken."


def has_gps(record: bytes | None) -> bool:
    """Whether an Exif record says where the camera, or its subject, was."""
    exif = Image.Exif()
    exif.load(record or b"")
    return not _COORDINATES.isdisjoint(exif.get_ifd(_Tag.GPSInfo))


def without_gps(record: bytes) -> bytes:
    """The record without its GPS tags, or the maker's note and XMP, which may repeat them."""
    exif = Image.Exif()
    exif.load(record)
    exif.get_ifd(_Tag.ExifOffset).pop(_Tag.MakerNote, None)
    for tag in _Tag.GPSInfo, _Tag.XMLPacket:
        exif.pop(tag, None)
    return exif.tobytes()
