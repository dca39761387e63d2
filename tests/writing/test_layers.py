from itertools import pairwise

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from support.runs import UTM, read

from geo_cenmf.reading.grid import Grid
from geo_cenmf.run.layer_statistics import LayerStatistics
from geo_cenmf.writing import geotiff
from geo_cenmf.writing.geotiff import LayerWriter

VALUES = np.random.default_rng(0).random((2, 600, 530), np.float32)
VALUES[:, 100:140, 200:] = np.nan
GRID = Grid.regular(600, 530, UTM["transform"])
CUTS = st.sets(st.integers(1, 529), max_size=4)


def blocks(rows, columns):
    for top, bottom in pairwise([0, *sorted(rows), 600]):
        for left, right in pairwise([0, *sorted(columns), 530]):
            yield VALUES[:, top:bottom, left:right], top, left


@settings(max_examples=8)
@given(rows=CUTS, columns=CUTS)
def test_chunks_of_any_shape_give_the_same_file(tmp_path_factory, rows, columns):
    path = tmp_path_factory.mktemp("layers") / "out.tif"
    with LayerWriter(path, GRID, ["a", "b"]) as writer:
        for block in blocks(rows, columns):
            writer.write(*block)
        writer.finish()
    np.testing.assert_array_equal(read(path), VALUES)
    assert path.stat().st_size < 1.35 * VALUES.nbytes


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
@settings(max_examples=8)
@given(rows=CUTS, columns=CUTS)
def test_chunks_of_any_shape_give_the_same_preview(rows, columns):
    statistics = LayerStatistics({"abundances": slice(0, 2)}, GRID)
    for block in blocks(rows, columns):
        statistics.add(*block)
    expected = np.nanmean(VALUES.reshape(2, 300, 2, 265, 2), axis=(2, 4))
    np.testing.assert_allclose(statistics.preview("abundances"), expected, atol=1e-6)


@pytest.mark.parametrize(("side", "signature"), [(1000, b"II*\0"), (20_000, b"II+\0")])
def test_an_output_that_could_pass_4_gb_is_bigtiff(tmp_path, side, signature):
    with LayerWriter(tmp_path / "out.tif", Grid.regular(side, side), ["a", "b", "c"]):
        pass
    with (tmp_path / "out.tif").open("rb") as file:
        assert file.read(4) == signature


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("damage", ["zeros", "one bit", "cut"])
def test_a_tile_that_did_not_reach_the_disk_whole_is_noticed(
    tmp_path, monkeypatch, damage, threads
):
    path, fill_overview = tmp_path / "out.tif", geotiff._fill_overview

    def damage_and_check(*arguments):
        monkeypatch.undo()
        content = bytearray(path.read_bytes())
        middle = len(content) // 2
        if damage == "zeros":
            content[middle : middle + 4096] = bytes(4096)
        content[middle] ^= damage == "one bit"
        path.write_bytes(content[: middle if damage == "cut" else None])
        return fill_overview(*arguments)

    monkeypatch.setattr(geotiff, "_fill_overview", damage_and_check)
    with geotiff.writing_environment(threads), LayerWriter(path, GRID, ["a", "b"]) as writer:
        writer.write(VALUES, 0, 0)
        with pytest.raises(OSError, match="probably full"):
            writer.finish()


def test_statistics_agree_with_numpy():
    statistics = LayerStatistics({"abundances": slice(0, 2)}, GRID)
    for block in blocks([77, 300], [129]):
        statistics.add(*block)
    measures = np.nanmin, np.nanmax, np.nanmean, np.nanstd
    expected = np.transpose([measure(VALUES.astype(float), axis=(1, 2)) for measure in measures])
    np.testing.assert_allclose(statistics.of("abundances"), expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
@pytest.mark.parametrize("smooth", [False, True])
def test_overviews_hold_the_means_of_the_pixels_with_data(tmp_path, smooth):
    values = np.tile(VALUES, (1, 2, 4))[:, :1101, :2099]
    grid = Grid.regular(1101, 2099, UTM["transform"])
    with LayerWriter(tmp_path / "out.tif", grid, ["a", "b"], smooth=smooth) as writer:
        writer.write(values, 0, 0)
        writer.finish()
    for level, factor in enumerate([4, 2, 2]):
        padding = [(0, 0), *((0, -side % factor) for side in values.shape[1:])]
        values = np.pad(values, padding, constant_values=np.nan)
        squares = values.reshape(2, -1, factor, values.shape[2] // factor, factor)
        values = np.nanmean(squares, axis=(2, 4))
        with rasterio.open(tmp_path / "out.tif", overview_level=level) as overview:
            np.testing.assert_allclose(overview.read(), values, atol=1e-6)
