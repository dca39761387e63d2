import numpy as np
import pytest
import rasterio

from geo_cenmf.cli.main import main

LIBRARY = """wavelength_nm,Sand,Moss,Tar
500,0.3,0.05,0.04
600,0.35,0.08,0.05
700,0.4,,0.05
800,0.45,0.5,0.06
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "library.csv").write_text(LIBRARY, encoding="utf-8")
    return tmp_path


def synth(*words):
    return main(["synth", "-o", "s.tif", *words])


def read(path):
    with rasterio.open(path) as raster:
        return raster.read(), raster.descriptions


def true_table():
    return np.loadtxt("s_truth_endmembers.csv", delimiter=",", skiprows=1, encoding="utf-8")


def test_the_cube_is_its_truth_plus_the_noise_asked_for():
    assert synth("--snr", "20", "--snr-spread", "0") == 0
    cube, (cover, names) = read("s.tif")[0], read("s_truth.tif")
    assert (cube.shape, len(set(names))) == ((106, 64, 64), 6)
    signal = np.tensordot(true_table()[:, 2:], cover, 1)
    assert (signal**2).sum() / ((cube - signal) ** 2).sum() == pytest.approx(100, rel=0.02)


def test_spectra_are_chosen_by_name_or_number_and_gaps_are_left_out(capsys):
    assert synth("--library", "library.csv", "--spectra", "moss", "3", "--block-size", "3") == 0
    cover, names = read("s_truth.tif")
    assert (cover.shape, names) == ((2, 9, 9), ("Moss", "Tar"))
    assert true_table()[:, 1:].tolist() == [[500, 0.05, 0.04], [600, 0.08, 0.05], [800, 0.5, 0.06]]
    with rasterio.open("s.tif") as scene:
        assert scene.tags(3)["wavelength"] == "800"
    assert "Left out 1 of 4 bands" in capsys.readouterr().out


@pytest.mark.parametrize("seed", "0123")
def test_a_random_draw_avoids_spectra_with_gaps(seed):
    assert synth("--library", "library.csv", "-k", "2", "--seed", seed) == 0
    assert read("s_truth.tif")[1] == ("Sand", "Tar")


def test_earlier_files_are_replaced_only_when_asked(folder, capsys):
    synth("-k", "3")
    first = (folder / "s.tif").read_bytes()
    assert synth("--seed", "1") == 1
    assert "--overwrite" in capsys.readouterr().err
    assert synth("-k", "3", "--overwrite") == 0
    assert (folder / "s.tif").read_bytes() == first
    synth("-k", "3", "--seed", "1", "--overwrite")
    assert (folder / "s.tif").read_bytes() != first


def test_a_full_disk_leaves_nothing(folder, monkeypatch, capsys):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("geo_cenmf.generate.truth.write_endmember_table", fail)
    assert synth() == 1
    assert "No space left" in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["library.csv"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-k 7", "from 2 to 6"),
        ("-k 0", "Cannot mix 0"),
        ("--spectra soil SOIL", "Cannot mix 1"),
        ("--spectra soil watr", "such as 'water'"),
        ("--block-size 100000", "too large"),
        ("--block-size -3", "give 3 or more"),
        ("--seed -1", "seed cannot be"),
        ("--snr nan", "SNR cannot be"),
        ("--library nothing.sli", "no library"),
        ("-o s.img", "with .tif"),
    ],
)
def test_refuses_and_writes_nothing(words, message, folder, capsys):
    assert synth(*words.split()) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["library.csv"]
