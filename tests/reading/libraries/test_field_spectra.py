"""ASD, Spectral Evolution and SVC files: each is one reflectance spectrum."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.damage import answer_or_refusal, damaged
from support.scenes import refusal

from geo_cenmf.reading.libraries import is_library, open_library

NM = np.arange(400.0, 1000, 20)
PANEL, RATIO = 900 - 0.5 * NM, np.linspace(0.002, 0.009, len(NM))  # dark enough to pass for 0-1


def asd(version=b"as8", mode=1, has_panel=True, description=b"plot 7"):
    header = bytearray(version.ljust(484, b"\0"))
    header[186], header[199] = mode, 0 if version == b"ASD" else 2
    header[191:199], header[204:206] = struct.pack("<ff", 400, 20), struct.pack("<H", len(NM))
    if version == b"ASD":
        return bytes(header) + RATIO.astype("<f4").tobytes()
    about_panel = struct.pack("<hddH", -has_panel, 0, 0, len(description)) + description
    return bytes(header) + (PANEL * RATIO).tobytes() + about_panel + (PANEL * has_panel).tobytes()


def sed(*titles):
    values = {"(Ref.)": PANEL, "(Target)": PANEL * RATIO, "%": 100 * RATIO, "[1.0]": RATIO}
    values |= {"Wvl": NM, "Chan.#": np.arange(len(NM))}
    rows = np.column_stack([values[title.split()[-1]] for title in titles])
    lines = ["Comment: ", f"Channels: {len(NM)}", "Columns [4]:", "Data:", "\t".join(titles)]
    return "\r\n".join(lines + ["\t".join(f"{v:.6E}" for v in row) for row in rows]).encode()


def sig():
    rows = np.column_stack([NM, PANEL, PANEL * RATIO, 100 * RATIO])
    lines = ["/*** Spectra Vista SIG Data ***/", "name= a.sig", "scan time= 5, 5", "data= "]
    return "\r\n".join(lines + ["  ".join(f"{v:.6f}" for v in row) for row in rows]).encode()


FILES = {
    "a.asd": asd(),
    "raw.ASD": asd(b"as6", mode=0, description=b""),
    "old.001": asd(b"ASD"),
    "a.sed": sed("Wvl", "Norm. DN (Ref.)", "Norm. DN (Target)", "Reflect. %"),
    "ratio.sed": sed("Wvl", "Rad. (Ref.)", "Rad. (Target)", "Tgt./Ref. %"),
    "unit.sed": sed("Chan.#", "Wvl", "Reflect. [1.0]", "Irr. (Ref.)"),
    "pair.sed": sed("Wvl", "Rad. (Ref.)", "Rad. (Target)"),
    "spaced.sed": sed("Wvl", "Rad. (Ref.)", "Rad. (Target)", "Reflect. %").replace(b"\t", b" "),
    "a.sig": sig(),
    "commas.sig": sig().replace(b".", b","),
}


@pytest.mark.parametrize("name", FILES)
def test_one_reflectance_spectrum(tmp_path, name):
    (path := tmp_path / name).write_bytes(FILES[name])
    library = open_library(path)
    assert is_library(path) and is_library(tmp_path) and library.names == (path.stem,)
    assert_allclose(library.spectra[:, 0], RATIO, rtol=1e-5)
    assert_allclose(library.wavelengths_nm, NM)


@pytest.mark.parametrize(
    ("name", "raw", "cause"),
    [
        ("a.asd", asd(mode=0, has_panel=False), "white panel"),
        ("a.asd", asd(has_panel=False), "white panel"),
        ("a.asd", asd(b"ASD", mode=2), "white panel"),
        ("a.sed", sed("Wvl", "Rad. (Target)"), "white panel"),
        ("a.sed", sed("Wvl", "Irr. (Ref.)", "Rad. (Target)"), "white panel"),
        ("a.asd", asd()[:-8], "cut off"),
        ("a.sed", FILES["a.sed"].rpartition(b"\r\n")[0], "cut off"),
        ("a.sig", sig()[:-12], "cut off"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, name, raw, cause):
    (tmp_path / name).write_bytes(raw)
    assert cause in refusal(open_library, tmp_path / name)


def test_a_campaign_folder(tmp_path):
    files = {"oak00001.asd": asd(), "oak00002.asd": asd(), "tar_00001.sed": FILES["a.sed"]}
    files |= {"tar_R001_T002.sig": sig(), "sky00001.asd": asd(mode=2, has_panel=False)}
    for name, raw in files.items():
        (tmp_path / name).write_bytes(raw)
    library = open_library(tmp_path, "prefix")
    assert library.classes == ("oak", "oak", "tar", "tar") and "sky00001" in library.notes[-1]
    assert "--class-field prefix" in open_library(tmp_path).notes[-1]
    assert_allclose(library.spectra, np.tile(RATIO, (4, 1)).T, rtol=1e-5)


@pytest.mark.parametrize("name", ["a.asd", "old.001", "a.sed", "pair.sed", "a.sig"])
@given(data=st.data())
def test_damaged_files_are_read_or_refused(name, data):
    raw = data.draw(damaged(FILES[name], 210))
    if library := answer_or_refusal(open_library, name, raw):
        assert library.spectra.size <= len(raw) and not np.isinf(library.spectra).any()


def test_real_files(shared):
    folder = shared / "faults/field-spectra"
    exported = np.loadtxt(
        shared / "libraries/as-saved/ribb00001.asd.txt", delimiter=";", skiprows=1
    )
    binary = open_library(folder / "ribb00001.asd")
    assert_allclose(np.column_stack([binary.wavelengths_nm, binary.spectra]), exported, rtol=1e-9)
    for name, heading in (("counts_percent.sed", 27), ("radiance_ratio.sed", 27), ("svc.sig", 28)):
        last = np.loadtxt(folder / name, skiprows=heading)[:, -1:]
        assert_allclose(open_library(folder / name).spectra, last / 100)
    assert len(open_library(folder).names) == 4
