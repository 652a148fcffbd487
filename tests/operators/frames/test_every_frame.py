"""What holds for all frames, at all sizes."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from napari_proximal._core import _compiled as compiled
from napari_proximal.operators import frame_names, make_frame

KINDS = [(name, {}) for name in frame_names()] + [
    ("wavelet", {"wavelet": "haar", "levels": 99}),
    ("wavelet", {"wavelet": "db8", "levels": 99}),
    ("wavelet", {"wavelet": "9/7"}),
    ("undecimated", {"wavelet": "db4"}),
    ("undecimated", {"wavelet": "9/7"}),
    ("dual-tree", {"levels": 99}),
    ("m-band", {"levels": 99}),
    ("curvelet", {"levels": 99}),
    ("dual-tree+curvelet", {}),
    ("wavelet + dct", {"wavelet": "9/7", "levels": 2}),
]
PERIODIC = [
    (name, {"wavelet": wavelet, "periodic": True})
    for name in ("wavelet", "undecimated")
    for wavelet in ("db3", "9/7")
]
every_kind = pytest.mark.parametrize(("name", "options"), KINDS + PERIODIC, ids=str)
shapes = st.tuples(st.integers(1, 3), st.integers(1, 70), st.integers(1, 70))


def details(frame, coefficients):
    return np.concatenate([[0], *(coefficients[b.slice] for b in frame.subbands if not b.lowpass)])


@every_kind
@given(shape=shapes)
@example(shape=(1, 1, 1))
@example(shape=(2, 1, 37))
@example(shape=(1, 131, 2))
@example(shape=(1, 64, 128))
def test_adjoint_inverse_and_flags_are_exact(name, options, shape):
    rng = np.random.default_rng(0)
    frame = make_frame(name, shape, **options)
    x, y = rng.normal(size=shape), rng.normal(size=frame.output_shape)
    c = frame(x)
    assert np.vdot(c, y) == pytest.approx(np.vdot(x, frame.adjoint(y)), abs=1e-9)
    assert np.abs(frame.synthesize(c) - x).max() < 1e-9
    assert np.abs(frame.dual.synthesize(frame.dual(x)) - x).max() < 1e-9
    assert np.abs(details(frame, frame(np.ones(shape)))).max() < 1e-7
    if frame.isometry:
        assert np.abs(frame.adjoint(c) - x).max() < 1e-9
    if frame.coisometry:
        assert np.abs(frame(frame.adjoint(y)) - y).max() < 1e-9
    assert sum(band.of(c).size for band in frame.subbands) == c.size


@pytest.mark.parametrize("name", [*frame_names(), "undecimated+m-band"])
def test_frames_are_parseval_on_awkward_sizes(name):
    frame = make_frame(name, (1, 50, 33))
    assert frame.isometry
    assert frame.norm == 1
    assert frame.coisometry == (name == "wavelet")


@pytest.mark.parametrize("name", ["wavelet", "undecimated", "wavelet+dual-tree"])
@pytest.mark.parametrize("shape", [(1, 1, 2), (1, 1, 90), (2, 9, 14), (1, 24, 21)])
def test_nine_seven_norm_is_a_close_upper_bound(name, shape):
    frame = make_frame(name, shape, wavelet="9/7")
    for operator in (frame, frame.dual):
        units = np.eye(np.prod(shape)).reshape(-1, *shape)
        true = np.linalg.eigvalsh([operator.gram(unit).ravel() for unit in units])[-1] ** 0.5
        assert true <= operator.norm <= 1.02 * true


@pytest.mark.parametrize(("name", "options"), KINDS, ids=str)
def test_opposite_edges_do_not_meet(name, options):
    """A ramp is smooth, but wrapped around it has a jump of 1."""
    options = options | {"levels": 2}
    ramp = np.add.outer(np.linspace(0, 1, 150), np.linspace(0, 1, 141))[None]
    frame = make_frame(name, ramp.shape, **options)
    c = frame(ramp)
    for band in frame.subbands:
        c[band.slice] *= band.lowpass
    assert np.abs(frame.synthesize(c) - ramp).max() < 0.04


def test_periodic_edges_do_meet():
    ramp = np.add.outer(np.linspace(0, 1, 152), np.linspace(0, 1, 140))[None]
    frame = make_frame("wavelet", ramp.shape, levels=2, periodic=True)
    c = frame(ramp)
    c[frame.subbands[1].slice.start :] = 0
    assert np.abs(frame.synthesize(c) - ramp).max() > 0.3


@every_kind
def test_gain_is_the_deviation_under_white_noise(name, options, rng):
    frame = make_frame(name, (3, 128, 128), **options | {"levels": 2})
    c = frame(rng.standard_normal(frame.input_shape, np.float32))
    for band in frame.subbands:
        assert band.of(c).std() == pytest.approx(band.gain, rel=0.04 + 8 / np.sqrt(band.of(c).size))


@pytest.mark.parametrize("name", frame_names())
def test_channels_layouts_units_and_threads_change_nothing(name, rng, monkeypatch):
    x = rng.normal(size=(2, 45, 70))
    frame, grey = make_frame(name, x.shape), make_frame(name, (1, 45, 70))
    c, second = frame(x), grey(x[1:])
    for band, grey_band in zip(frame.subbands, grey.subbands, strict=True):
        np.testing.assert_allclose(band.of(c)[1:], grey_band.of(second), atol=1e-12)

    awkward = np.asfortranarray(x.astype(">f8"))
    awkward.flags.writeable = False
    np.testing.assert_array_equal(frame(awkward), c)
    for unit in (1e-12, 1e12):
        single = frame((unit * x).astype(np.float32))
        assert single.dtype == frame.adjoint(single).dtype == np.float32
        np.testing.assert_allclose(single / unit, c, atol=1e-5)

    monkeypatch.setattr(compiled, "_WORK_PER_THREAD", 1)
    monkeypatch.setattr(compiled, "thread_count", lambda: 5)
    np.testing.assert_allclose(frame(x), c, atol=1e-12)
    np.testing.assert_allclose(frame.adjoint(c), x, atol=1e-9)


@pytest.mark.parametrize("name", frame_names())
def test_out_is_filled_and_nothing_beside_it(name, rng):
    x = rng.normal(size=(1, 37, 83))
    frame = make_frame(name, x.shape)
    for apply, argument in ((frame, x), (frame.adjoint, frame(x))):
        expected = apply(argument)
        memory = np.full(expected.size + 200, np.nan)
        out = memory[100:-100].reshape(expected.shape)
        assert apply(argument, out) is out
        np.testing.assert_allclose(out, expected, atol=1e-12)
        assert np.isnan(memory).sum() == 200
        strided = np.zeros((*expected.shape, 2))[..., 0]
        np.testing.assert_allclose(apply(argument, strided), expected, atol=1e-12)


def test_union_is_its_members_side_by_side(rng):
    x = rng.normal(size=(1, 20, 31))
    parts = [make_frame(name, x.shape)(x) for name in ("wavelet", "curvelet", "dct")]
    union = make_frame("wavelet+curvelet+dct", x.shape)
    np.testing.assert_allclose(union(x), np.concatenate(parts) / np.sqrt(3), atol=1e-12)
    assert sum(band.lowpass for band in union.subbands) == 3


@pytest.mark.parametrize(
    ("name", "shape", "options", "message"),
    [
        ("dualtree", (1, 8, 8), {}, "Did you mean 'dual-tree'"),
        ("wavelet+", (1, 8, 8), {}, "Unknown frame ''"),
        ("wavelet", (8, 8), {}, "channels, rows, columns"),
        ("wavelet", (1, 4, 8, 8), {}, "plane by plane"),
        ("wavelet", (1, 8, 8), {"levels": 0}, "1 or more"),
        ("wavelet", (1, 8, 8), {"wavelet": "bior2.2"}, "Unknown wavelet"),
        ("curvelet", (1, 8, 8), {"periodic": True}, "periodic"),
        ("dct", (1, 64, 64), {"levels": 6}, "4 levels or fewer"),
    ],
)
def test_bad_requests_are_explained(name, shape, options, message):
    with pytest.raises(ValueError, match=message):
        make_frame(name, shape, **options)


def test_arrays_that_do_not_fit_are_refused():
    frame = make_frame("wavelet", (1, 8, 8))
    with pytest.raises(ValueError, match="shape"):
        frame(np.zeros((1, 8, 9)))
    with pytest.raises(ValueError, match="shape"):
        frame.adjoint(np.zeros(63))
    with pytest.raises(ValueError, match="out"):
        frame(np.zeros((1, 8, 8)), np.zeros(63))
    with pytest.raises(ValueError, match="real numbers"):
        frame(np.zeros((1, 8, 8), complex))
