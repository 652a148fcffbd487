"""The road that every restoration takes: data and options in, a solved result out."""

from collections.abc import Callable

from napari_proximal._core.progress import Callback
from napari_proximal._core.types import Array
from napari_proximal.operators._base import Operator
from napari_proximal.restoration._checks import check_model
from napari_proximal.restoration._estimates import complete
from napari_proximal.restoration._observation import observe
from napari_proximal.restoration._options import Model
from napari_proximal.restoration._result import Restoration
from napari_proximal.restoration._terms import formulate
from napari_proximal.solvers._solve import solve


def restore(
    observed: Array,
    operator: Operator | None,
    model: Model,
    *,
    guess: Array | None = None,
    start: Array | None = None,
    weights: Array | None = None,
    present: Callable[[Array], Array] = lambda image: image,
    on_step: Callback | None = None,
) -> Restoration:
    """Find the image that `operator` turned into `observed`, which is overwritten.

    `guess` is a cheap first estimate, and `start` the user's warm start. Sample i has noise
    sigma / weights[i]. `present` turns an image, channels first, into what the user gets.
    """
    data = observe(observed, operator, guess, weights)
    model = complete(check_model(model, data.guess.shape), data)
    data = data.normalised(model.offset if model.noise == "poisson" else None)
    first = data.guess if start is None else data.to_working(start)
    form = formulate(model, data)
    solution = solve(
        form.problem,
        form.to_unknown(first),
        solver=model.solver,
        tol=1e-3 if model.tol is None else model.tol,
        max_iter=model.max_iter,
        on_step=on_step,
        preview=lambda x: present(data.to_user(form.to_image(x))),
        scale=form.scale,
    )
    image = present(data.to_user(form.to_image(solution.x)))
    return Restoration(image, solution.history, model.settings())
