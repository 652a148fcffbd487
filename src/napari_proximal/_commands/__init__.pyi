from ._console import explain as explain
from ._overview import COMMANDS as COMMANDS
from ._overview import overview as overview
from ._parser import run_command as run_command
