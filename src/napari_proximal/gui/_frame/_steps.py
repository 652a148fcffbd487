"""The steps that made a result, which its layer remembers."""

from typing import Any

from napari_proximal._running import Outcome
from napari_proximal.gui._frame._task import Task
from napari_proximal.gui._layers import RecipeFields, record_of
from napari_proximal.io import Chain, Recipe

RECIPE_FILTER = "Recipes (*.json)"


def steps_to(task: Task, outcome: Outcome, output: str) -> tuple[RecipeFields, ...]:
    """Those of the task's source, then the task itself, for the layer of one `output`.

    Settings are as they were asked for, so that each image gets estimates of its own.
    """
    tool, settings = task.tool, dict(outcome.asked)
    subjects = {parameter.name for parameter in tool.subjects}
    for name, read in task.readers.items():
        is_field = tool.parameters[name].option.role == "positions" and settings.get("displacement")
        # `asked` holds only what all planes share, so a mask that differs is read here.
        if is_field or name not in subjects | settings.keys():
            settings[name] = read(task.source)
    settings.pop("channel_axis", None)  # A file says where its bands are.
    taken = None if output == tool.images[0].name else output
    step = RecipeFields(tool=tool.name, settings=settings, stack=task.stack, output=taken)
    # A tool with several inputs starts a new chain, since their earlier steps may differ.
    return (*(() if tool.takes_several else task.source.record.steps), step)


def chain_of(layer: Any) -> Chain:
    """The steps that made a layer."""
    if layer is None or not record_of(layer).steps:
        raise ValueError("Select a layer that one of Proximal's tools made.")
    return Chain([Recipe(**step) for step in record_of(layer).steps])
