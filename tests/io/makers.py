"""ND2, LIF and DNG files for tests. No library writes these, so they are laid out here."""

import struct
from xml.sax.saxutils import quoteattr

import numpy as np
import tifffile

_RUNTYPES = {bool: "bool", int: "lx_int32", float: "double", str: "CLxStringW"}


def _variant(name, value):
    if isinstance(value, dict):
        inside = "".join(_variant(*item) for item in value.items())
        return f'<{name} runtype="CLxListVariant">{inside}</{name}>'
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return f'<{name} runtype="{_RUNTYPES[type(value)]}" value={quoteattr(text)}/>'


def nd2_file(path, values, channels, taken=None):
    """(positions, planes, rows, columns, components), and (name, ABGR, nm, modality) for each."""
    positions, planes, height, width, count = values.shape
    frames = values.reshape(-1, height, width, count)[:taken]
    attributes = {
        **{"uiWidth": width, "uiHeight": height, "uiComp": count, "uiSequenceCount": len(frames)},
        **{"uiWidthBytes": frames[0, 0].nbytes, "uiBpcInMemory": 16, "uiBpcSignificant": 12},
    }
    depth = {"eType": 4, "uLoopPars": {"uiCount": planes, "dZStep": 0.3, "dZHigh": 1.0}}
    points = {f"p{k}": {"dPosX": 9.0 * k} for k in range(positions)}
    loops = {"eType": 2, "uLoopPars": {"Points": points}, "ppNextLevelEx": {"next": depth}}
    described = {
        f"a{k}": {
            **{"sDescription": name, "uiColor": colour, "uiModalityMask": modality},
            "uiCompCount": count // len(channels),
            "pFluorescentProbe": {
                "m_EmissionSpectrum": {"pPoint": {"Point0": {"dWavelength": emitted}}}
            },
        }
        for k, (name, colour, emitted, modality) in enumerate(channels)
    }
    picture = {
        **{"bCalibrated": True, "dCalibration": 0.11, "dObjectiveNA": 1.2, "dRefractIndex1": 1.333},
        "sPicturePlanes": {"uiCount": len(channels), "sPlaneNew": described},
    }
    texts = {
        "ImageAttributesLV!": {"SLxImageAttributes": attributes},
        "ImageMetadataLV!": {"SLxExperiment": loops},
        "ImageMetadataSeqLV|0!": {"SLxPictureMetadata": picture},
    }
    chunks = {name: _variant("variant", tree).encode() for name, tree in texts.items()}
    chunks |= {f"ImageDataSeq|{k}!": bytes(8) + one.tobytes() for k, one in enumerate(frames)}

    def chunk(name, data, room):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data

    body, index = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, data in chunks.items():
        index += name.encode() + struct.pack("<QQ", len(body), len(data))
        body += chunk(name.encode(), data, 4072)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(body))
    path.write_bytes(body + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index, 32))
    return path


def lif_file(path, images):
    """`images` has, by name, (tiles, planes, channels, rows, columns) and the settings' XML."""
    elements, blocks = "", b""
    for number, (name, (values, settings)) in enumerate(images.items()):
        axes = zip((10, 3, 0, 2, 1), values.shape, values.strides, (1, 5, 0, 2, 2), strict=True)
        dimensions = "".join(
            f'<DimensionDescription DimID="{axis}" NumberOfElements="{n}" Origin="0" Unit="m" '
            f'Length="{step * 1e-7 * (n - 1)}" BytesInc="{stride}" BitInc="0"/>'
            for axis, n, stride, step in axes
            if axis and n > 1
        )
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" LUTName="{colour}" '
            f'NameOfMeasuredQuantity="" Min="0" Max="4095" Unit="" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{k * values.strides[2]}"/>'
            for k, colour in enumerate(("Green", "Magenta", "Gray")[: values.shape[2]])
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription>"
            f'<Attachment Name="HardwareSetting">{settings}</Attachment></Image></Data>'
            f'<Memory Size="{values.nbytes}" MemoryBlockID="MemBlock_{number}"/></Element>'
        )
        key = f"MemBlock_{number}"
        blocks += struct.pack("<IIBQBI", 0x70, 2 * len(key) + 14, 42, values.nbytes, 42, len(key))
        blocks += key.encode("utf-16-le") + values.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="Project"><Data><Experiment/></Data>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 42, len(xml))
    path.write_bytes(head + xml.encode("utf-16-le") + blocks)
    return path


def dng_file(path, mosaic, orientation=1):
    """An RGGB mosaic of 12 bits behind a thumbnail, as cameras write them."""
    camera = [
        (50706, "B", 4, (1, 4, 0, 0), True),
        (271, "s", 0, "Maker", True),
        (274, "H", 1, orientation, True),
        (50728, "2I", 3, (1, 1) * 3, True),
    ]
    sensor = [
        (33421, "H", 2, (2, 2), True),
        (33422, "B", 4, (0, 1, 1, 2), True),
        (50717, "H", 1, 4095, True),
    ]
    with tifffile.TiffWriter(path) as file:
        thumbnail = np.zeros((8, 10, 3), np.uint8)
        file.write(thumbnail, subfiletype=1, subifds=1, metadata=None, extratags=camera)
        file.write(mosaic, photometric="cfa", metadata=None, extratags=sensor)
    return path
