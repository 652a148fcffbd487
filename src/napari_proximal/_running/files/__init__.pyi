from ._batch import Batch as Batch
from ._batch import Entry as Entry
from ._batch import tally as tally
from ._changes import run_export as run_export
from ._errors import explain as explain
from ._inputs import FileOptions as FileOptions
from ._job import run_job as run_job
from ._outputs import Written as Written
