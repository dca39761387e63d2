"""What EnMAP and DESIS share: files with one prefix, in a folder or a ZIP, and an XML of bands."""

import re
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree  # nosec B405

import numpy as np

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.limits import MAX_HEADER_BYTES
from geo_cenmf.reading.scenes.metadata import to_number
from geo_cenmf.reading.scenes.raster import open_image, open_raster
from geo_cenmf.reading.scenes.reader import failing_plainly
from geo_cenmf.reading.scenes.scene import BandValues, Flag, Scene
from geo_cenmf.reading.scenes.unpacked import UnpackedReader
from geo_cenmf.reading.text import decode_text, read_bytes

_MAIN_FILE = re.compile(r"(.*?)(?:METADATA\.XML|SPECTRAL_IMAGE\w*\.\w+)", re.IGNORECASE)
_IMAGE = r"SPECTRAL_IMAGE(_COG)?\.(TIFF?|BSQ|BIL|BIP|JP2)"
_LARGE_MEMBER_BYTES = 32 * 2**20


@dataclass(frozen=True)
class Delivery:
    """The files of one product."""

    place: Path  # a folder or a ZIP file
    prefix: str
    names: list[str]
    picked: str

    @classmethod
    def around(cls, path: Path) -> "Delivery | None":
        """The delivery that a main file belongs to, or that an archive holds."""
        if path.suffix.lower() != ".zip":
            found = _MAIN_FILE.fullmatch(path.name)
            names = sorted(each.name for each in path.parent.iterdir())
            return cls(path.parent, found[1], names, path.name) if found else None
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        prefixes = {found[1] for name in names if (found := _MAIN_FILE.fullmatch(name))}
        if len(prefixes) != 1:
            raise GeoCenmfError(
                f"{path} is not the archive of one EnMAP or DESIS product; "
                "unpack it and choose the scene's main file."
            )
        return cls(path, prefixes.pop(), names, "")

    def find(self, ending: str) -> str | None:
        """The file whose name is the prefix and then this pattern."""
        pattern = re.compile(re.escape(self.prefix) + ending, re.IGNORECASE)
        return next((name for name in [self.picked, *self.names] if pattern.fullmatch(name)), None)

    def read(self, name: str) -> bytes:
        if self.place.is_dir():
            return read_bytes(self.place / name)
        with zipfile.ZipFile(self.place) as archive, archive.open(name) as member:
            return member.read(MAX_HEADER_BYTES)

    def open(self, name: str) -> Scene:
        if self.place.is_dir():
            with failing_plainly(str(self.place / name)):
                return open_image(self.place / name)
        scene = open_raster(f"/vsizip/{self.place.as_posix()}/{name}")
        scene.files.append(str(self.place))
        with zipfile.ZipFile(self.place) as archive:
            member = archive.getinfo(name)
        if member.compress_type and member.file_size > _LARGE_MEMBER_BYTES:
            scene.reader = UnpackedReader.of(scene.reader, at_once=True)
        return scene

    def open_spectral_image(self, product: str) -> Scene:
        if not (name := self.find(_IMAGE)):
            raise GeoCenmfError(
                f"{self.place / self.picked} holds only metadata, and the image "
                f"{short(self.prefix)}SPECTRAL_IMAGE.TIF is missing; put the two in one folder."
            )
        return replace(self.open(name), product=product)

    def metadata(self, scene: Scene) -> tuple[ElementTree.Element | None, str]:
        """The XML's root, with tags in lower case and without namespaces, and its name."""
        if not (name := self.find(r"METADATA\.XML")):
            return None, ""
        text = decode_text(self.read(name))
        try:
            if "<!ENTITY" in text:  # no product has any, and they can expand without bound
                raise ElementTree.ParseError("it declares entities")
            root = ElementTree.fromstring(text.lstrip())  # nosec B314
        except ElementTree.ParseError as error:
            raise GeoCenmfError(
                f"{self.place / name} is not usable XML ({error}); copy or download it again."
            ) from None
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2].lower()
        scene.files += [str(self.place / name)] if self.place.is_dir() else []
        return root, short(name)

    def add_cloud_mask(
        self, scene: Scene, ending: str, values: tuple[int, ...], bands: tuple[int, ...] = (0,)
    ) -> None:
        if name := self.find(rf"{ending}(_COG)?\.TIFF?"):
            mask = self.open(name)
            scene.files += mask.files
            scene.add_cloud_mask(short(name), Flag(mask.reader, values, bands))


def short(name: str) -> str:
    return PurePosixPath(name).name


def column(bands: list[ElementTree.Element], tag: str) -> BandValues | None:
    """One number from each band's element, or None if none has it."""
    values = np.array([to_number(band.findtext(tag.lower())) for band in bands])
    return None if np.isnan(values).all() else values


def learn_bands(
    scene: Scene, bands: list[ElementTree.Element], width_tag: str, source: str
) -> None:
    """Take from the XML whatever the image does not say itself."""
    if len(bands) != scene.shape[0]:
        problem = f"{source} describes {len(bands)} bands but the image has {scene.shape[0]}"
        if "wavelengths_nm" not in scene.facts:
            raise GeoCenmfError(f"{problem}; use the two files of one delivery, or move the XML.")
        scene.notes.append(f"{problem}, so its band table was ignored.")
        return
    centres, widths = column(bands, "wavelengthCenterOfBand"), column(bands, width_tag)
    scene.learn_wavelengths(source, centres, widths, "nm")
    if "scale" not in scene.facts:
        scene.learn(source, scale=column(bands, "GainOfBand"), offset=column(bands, "OffsetOfBand"))


def learn_background(scene: Scene, root: ElementTree.Element, source: str) -> None:
    background = to_number(root.findtext(".//specific/backgroundvalue"))
    scene.learn(source, nodata=background)
    if background == 0:  # also where the image declares another value
        scene.zero_is_fill = True
