from collections.abc import Callable
from typing import TypeVar, final

from . import change_point as change_point
from . import chart as chart
from . import fleet as fleet
from . import glr as glr
from . import input as input
from . import lengths as lengths
from . import likelihood as likelihood
from . import mmpp as mmpp
from . import model as model
from . import monitor as monitor
from . import quasi as quasi
from . import run_length as run_length
from . import sequential as sequential
from . import simulate as simulate

__version__: str

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

class ConvergenceError(RuntimeError): ...

@final
class Cancellation:
    def cancel(self) -> None: ...
    def run(self, work: Callable[[_Task], _Result], task: _Task) -> _Result: ...

def simd_paths() -> list[str]: ...
def simd_path() -> str: ...
def select_simd_path(name: str) -> None: ...
