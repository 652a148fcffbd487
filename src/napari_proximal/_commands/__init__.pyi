from ._flags import in_flags as in_flags
from ._overview import COMMANDS as COMMANDS
from ._overview import overview as overview
from ._parser import run_command as run_command
