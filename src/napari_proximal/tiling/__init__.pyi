from ._scenes import process_scene as process_scene
from ._store import pyramid as pyramid
