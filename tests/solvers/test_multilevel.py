import numpy as np
import pytest
from skimage import data

from napari_proximal import functions as fn
from napari_proximal import operators as op
from napari_proximal.operators import Halving
from napari_proximal.solvers import Problem, Term, solve
from napari_proximal.solvers._coarse import hierarchy


@pytest.mark.parametrize("size", [(1, 1), (3, 3), (4, 5), (7, 2), (6, 6)])
def test_coarse_blur_is_restriction_blur_prolongation(size, rng):
    psf, x = rng.random(size), rng.random((1, 8, 9))
    halving = Halving((1, 16, 18))
    expected = halving(op.Blur(psf, (1, 16, 18), "periodic")(halving.adjoint(x)))
    np.testing.assert_allclose(op.Blur(psf, x.shape, "periodic").halved(x.shape)(x), expected)


def blurred_problem(shape, boundary="reflect", form="analysis", wavelet="haar"):
    image = data.camera()[None, 80 : 80 + shape[0], 180 : 180 + shape[1]] / 255
    profile = np.exp(-(np.arange(-11, 12) ** 2) / (2 * 11**2))
    blur = op.Blur(np.outer(profile, profile) / profile.sum() ** 2, image.shape, boundary)
    observed = blur(blur.extend(image))
    basis = op.make_frame("wavelet", blur.input_shape, wavelet=wavelet, levels=99)
    misfit, prior = (
        Term(fn.SquaredDistance(observed), blur),
        fn.subband_penalty(basis, "laplace", 3.5e-5),
    )
    if form == "analysis":
        return Problem(misfit, Term(prior, basis)), blur.extend(observed)
    on_coefficients = Problem(misfit).through(op.Adjoint(basis)).data
    return Problem(on_coefficients, Term(prior)), basis(blur.extend(observed))


def test_with_haar_the_coarse_prior_is_the_fine_one_of_the_prolonged_image(rng):
    problem, _ = blurred_problem((32, 32))
    level, x = hierarchy(problem, 5.0, 1), 1e-3 * rng.standard_normal((1, 16, 16))
    coarse, fine = level.model.terms[1], problem.priors[0]
    assert coarse.operator.output_shape == (256,)
    envelope = fn.Envelope(fine.function, 5)
    expected = envelope(fine.forward(level.restriction.adjoint(x)))
    assert coarse.function(coarse.forward(x)) == pytest.approx(expected)


@pytest.mark.parametrize("solver", ["multilevel", "multilevel-inertial"])
@pytest.mark.parametrize(
    "case",
    [
        ((128, 128),),
        ((128, 128), "periodic", "synthesis"),
        ((101, 115), "auto", "analysis", "sym4"),
    ],
)
def test_first_iteration_gains_more_than_ten_plain_ones(solver, case):
    problem, start = blurred_problem(*case)
    coarse, plain = (
        problem.objective(solve(problem, start, solver=name, tol=0, max_iter=count).x)
        for name, count in ((solver, 1), ("forward-backward", 10))
    )
    assert coarse < plain


def test_coarse_levels_are_skipped_when_only_fine_detail_is_wrong():
    checkerboard = (np.indices((1, 8, 8)).sum(axis=0) % 2 - 0.5) * 2
    misfit = fn.SquaredDistance(checkerboard + 0.1, np.linspace(0.8, 1, 8))
    problem = Problem(Term(misfit), Term(fn.Gaussian(0.1), op.Gradient((1, 8, 8))))
    multi, plain = (
        solve(problem, np.zeros((1, 8, 8)), solver=name, tol=0, max_iter=1).x
        for name in ("multilevel-gradient", "gradient")
    )
    np.testing.assert_array_equal(multi, plain)
