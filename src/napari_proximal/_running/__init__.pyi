from ._change import detect_changes_in_scene as detect_changes_in_scene
from ._scenes import needs_tiling as needs_tiling
from ._scenes import process_scene as process_scene
from ._store import SceneStore as SceneStore
from ._store import pyramid as pyramid
