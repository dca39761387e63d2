"""EnMAP: a spectral image, its metadata XML and quality layers."""

from pathlib import Path
from xml.etree.ElementTree import Element  # nosec B405

from geo_cenmf.reading.products.dlr import Delivery, column, learn_background, learn_bands
from geo_cenmf.reading.scenes.scene import Scene

_EMPTY_BAND_MEAN = -1_000_000
_MEDIUM_AND_THICK = (2, 3)  # the ground shows through thin cirrus


def open_product(path: Path) -> Scene | None:
    if not (delivery := Delivery.around(path)):
        return None
    scene = delivery.open_spectral_image("EnMAP")
    root, source = delivery.metadata(scene)
    if root is not None:
        scene.product = f"EnMAP {root.findtext('.//base/level') or 'L2A'}"
        bands = root.findall(".//specific/bandcharacterisation/bandid")
        learn_bands(scene, bands, "FWHMOfBand", source)
        learn_background(scene, root, source)
        _flag_empty_bands(scene, root, source)
    elif "wavelengths_nm" not in scene.facts:
        scene.notes.append("The METADATA.XML, with wavelengths and scale, is not beside the image.")
    delivery.add_cloud_mask(scene, "QL_QUALITY_CLOUD", values=(1,))
    delivery.add_cloud_mask(scene, "QL_QUALITY_CIRRUS", values=_MEDIUM_AND_THICK)
    return scene


def _flag_empty_bands(scene: Scene, root: Element, source: str) -> None:
    bands = root.findall(".//product/bandstatistics/bandid")
    means, spreads = column(bands, "mean"), column(bands, "stdDeviation")
    if len(bands) == scene.shape[0] and means is not None and spreads is not None:
        scene.flag_bad(source, (means == _EMPTY_BAND_MEAN) & (spreads == 0))
