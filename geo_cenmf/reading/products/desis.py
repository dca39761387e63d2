"""DESIS: a spectral image with an ENVI header, a metadata XML and a quality layer."""

from pathlib import Path

from geo_cenmf.reading.envi_header import parse_header
from geo_cenmf.reading.products.dlr import Delivery, learn_background, learn_bands, short
from geo_cenmf.reading.scenes.metadata import learn_from_header
from geo_cenmf.reading.scenes.scene import Scene
from geo_cenmf.reading.text import decode_text

_CLOUD_OVER_LAND_AND_WATER = (5, 6)


def open_product(path: Path) -> Scene | None:
    if not (delivery := Delivery.around(path)):
        return None
    scene = delivery.open_spectral_image("DESIS")
    if header := delivery.find(r"SPECTRAL_IMAGE(_COG)?\.hdr"):  # GDAL misses it in an archive
        learn_from_header(scene, parse_header(decode_text(delivery.read(header))), short(header))
    root, source = delivery.metadata(scene)
    if root is not None:
        if bands := root.findall(".//specific/bandcharacterisation/band"):
            learn_bands(scene, bands, "wavelengthWidthOfBand", source)
        learn_background(scene, root, source)
    if "wavelengths_nm" not in scene.facts:
        scene.notes.append("No .hdr or METADATA.xml beside the image gives its wavelengths.")
    delivery.add_cloud_mask(scene, "QL_QUALITY-2", (1,), _CLOUD_OVER_LAND_AND_WATER)
    return scene
