from ._app import launch as launch
