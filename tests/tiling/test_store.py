import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_proximal._running import SceneStore, pyramid
from napari_proximal._running._tiles import plan_tiles


def filled(values, folder, reduce="mean"):
    store = SceneStore(values.shape, values.dtype, folder, reduce)
    store.write(slice(None), slice(None), values)
    return store


@pytest.mark.parametrize("shape", [(1, 40, 1), (3, 50, 256), (2, 33, 777)])
def test_windows_written_anywhere_read_back_as_from_an_array(tmp_path, rng, shape):
    store, expected = SceneStore(shape, np.int16, tmp_path), np.zeros(shape, np.int16)

    def window():
        return [slice(*sorted(rng.choice(n + 1, 2, replace=False).tolist())) for n in shape[1:]]

    for _ in range(30):
        place, other = window(), window()
        block = expected[(..., *place)]
        block[...] = rng.integers(-999, 999, block.shape)
        store.write(*place, block)
        assert_array_equal(store.read(*other), expected[(..., *other)])
    assert_array_equal(store.lazy(), expected)


@pytest.mark.parametrize("axis", [0, 1, -1, None])
def test_a_lazy_result_can_be_indexed_like_an_array(tmp_path, rng, axis):
    values = rng.random((3, 30, 1300), np.float32)
    lazy = filled(values, tmp_path).lazy(axis)
    expected = values[0] if axis is None else np.moveaxis(values, 0, axis)
    parts = [1, -1, slice(None), slice(1, None, 7), slice(None, None, -3), slice(2, 2)]
    for _ in range(40):
        index = tuple(parts[k] for k in rng.integers(0, len(parts), rng.integers(1, lazy.ndim + 1)))
        assert_array_equal(lazy[index].compute(), expected[index], strict=True)


def test_coarser_levels_are_made_once_and_only_when_asked_for(tmp_path, rng):
    store = filled(rng.random((1, 8, 1100), np.float32), tmp_path)
    assert len(list(store.folder.iterdir())) == 1
    for _ in range(2):
        assert [level.shape for level in pyramid(store.lazy(None))] == [
            (8, 1100),
            (4, 550),
            (2, 275),
        ]


def test_coarser_levels_keep_single_pixels_of_a_mask_and_beside_missing_ground(tmp_path):
    values = np.full((1, 8, 2200), np.nan, np.float32)
    values[0, 5, 2101], values[0, :, :8] = 7, 3
    coarsest = pyramid(filled(values, tmp_path).lazy(None))[-1].compute()
    expected = np.full((1, 275), np.nan)
    expected[0, [0, 2101 // 8]] = 3, 7
    assert_allclose(coarsest, expected)
    assert_array_equal(pyramid(filled(values > 0, tmp_path, "max").lazy(None))[-1], expected > 0)


def test_a_store_cut_off_on_disk_is_an_error(tmp_path):
    store = filled(np.ones((1, 8, 8), np.float32), tmp_path)
    (store.folder / "0/c/0/0/0").write_bytes(b"12")
    with pytest.raises(ValueError, match="cut off"):
        store.lazy().compute()


def test_the_store_makes_a_pyramid_and_is_deleted_with_its_last_array(tmp_path, rng):
    values = rng.random((2, 1101, 640), np.float32)
    store = SceneStore(values.shape, values.dtype, tmp_path)
    for tile in plan_tiles(values.shape[1:], 256, 0):
        store.write(*tile.core, values[(..., *tile.core)])
    levels = pyramid(store.lazy(-1))
    del store
    assert [level.shape[0] for level in levels[:3]] == [1101, 551, 276]
    means = values[1, :1100].reshape(275, 4, 160, 4).mean(axis=(1, 3))
    assert_allclose(levels[2][:275, :, 1], means, rtol=1e-5)
    del levels
    gc.collect()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("dtype", [np.float32, np.uint8])
def test_a_chunk_that_is_gone_is_an_error_and_one_never_written_is_not(tmp_path, dtype):
    store = SceneStore((1, 8, 1500), dtype, tmp_path)
    store.write(slice(None), slice(1024), np.ones((8, 1024), dtype))
    (store.folder / "0/c/0/0/1").unlink()
    assert_array_equal(store.read(slice(512)), 1)
    assert_array_equal(store.read(slice(1024, None)), np.nan if dtype is np.float32 else 0)
    for use in (
        store.lazy().compute,
        store.add_coarser_levels,
        store.add_coarser_levels,
        lambda: store.read(slice(511, 513)),
        lambda: store.write(slice(2), slice(600, 602), np.ones((2, 2), dtype)),
    ):
        with pytest.raises(ValueError, match="cut off or gone"):
            use()


def test_a_chunk_gone_from_a_stack_or_a_coarser_level_is_an_error(tmp_path):
    store = SceneStore((1, 2, 8, 1100), np.float32, tmp_path)
    for plane in range(2):
        store.fill((plane,), np.ones((1, 8, 1100), np.float32))
    levels = pyramid(store.lazy(None))
    for depth in range(2):
        (store.folder / f"{depth}/c/0/1/0/0").unlink()
        assert_array_equal(levels[depth][0], 1)
        with pytest.raises(ValueError, match="cut off or gone"):
            levels[depth][1].compute()
