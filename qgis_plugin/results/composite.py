"""A picture of all materials at once: each pixel blends their colours by their fractions.

QGIS can only put three bands into red, green and blue. A small VRT file has GDAL do the blending
as the map is drawn, for any number of materials and in the colours that the legend shows.
"""

from __future__ import annotations

from html import escape
from typing import Any

from .result import Result

_SOURCE = """\
    <ComplexSource>
      <SourceFilename relativeToVRT="1">{name}</SourceFilename>
      <SourceBand>{band}</SourceBand>
      <ScaleRatio>{level}</ScaleRatio>
    </ComplexSource>
"""
_CHANNEL = """\
  <VRTRasterBand dataType="Byte" band="{band}" subClass="VRTDerivedRasterBand">
    <Description>{channel}</Description>
    <ColorInterp>{channel}</ColorInterp>
    <NoDataValue>0</NoDataValue>
    <PixelFunctionType>sum</PixelFunctionType>
    <SourceTransferType>Float32</SourceTransferType>
{sources}  </VRTRasterBand>
"""


def write_composite(result: Result, grid: dict[str, Any]) -> None:
    """`grid` is what `geo-cenmf info --json` says of the abundances."""
    _, rows, columns = grid["shape"]
    parts = [f'<VRTDataset rasterXSize="{columns}" rasterYSize="{rows}">\n']
    if grid["crs"]:
        parts.append(f"  <SRS>{escape(grid['crs'])}</SRS>\n")
    if grid["transform"]:
        a, b, c, d, e, f = grid["transform"][:6]
        parts.append(f"  <GeoTransform>{c!r}, {a!r}, {b!r}, {f!r}, {d!r}, {e!r}</GeoTransform>\n")
    for index, channel in enumerate(("Red", "Green", "Blue")):
        sources = _sources(result, index)
        parts.append(_CHANNEL.format(band=index + 1, channel=channel, sources=sources))
    result.files.composite.write_text("".join([*parts, "</VRTDataset>\n"]), encoding="utf-8")


def _sources(result: Result, channel: int) -> str:
    name = escape(result.files.abundances.name, quote=False)
    # At least 1, because 0 is what a pixel without data comes to.
    levels = [max(1, bytes.fromhex(colour[1:])[channel]) for colour in result.colours]
    return "".join(
        _SOURCE.format(name=name, band=band, level=level) for band, level in enumerate(levels, 1)
    )
