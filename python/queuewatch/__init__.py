"""Tell early, at a false-alarm rate you choose, that a queue's load has changed."""

from ._change_point import *  # noqa: F403
from ._charts.base import Calibration as Calibration
from ._charts.base import Chart as Chart
from ._charts.glr import *  # noqa: F403
from ._charts.lengths import *  # noqa: F403
from ._charts.likelihood import CUSUM as CUSUM
from ._charts.likelihood import WLRT as WLRT
from ._simulate import Simulation as Simulation
from ._simulate import simulate as simulate
from ._compare import *  # noqa: F403
from ._core import ConvergenceError as ConvergenceError
from ._core import __version__ as __version__
from ._core.chart import Scan as Scan
from ._fleet import Fleet as Fleet
from ._fleet import FleetScan as FleetScan
from ._mmpp import *  # noqa: F403
from ._models import MG1 as MG1
from ._models import MM1 as MM1
from ._models import Counts as Counts
from ._models import Durations as Durations
from ._models import Model as Model
from ._monitor import *  # noqa: F403
from ._quasi import *  # noqa: F403
from ._run_length import RunLength as RunLength
from ._run_length import run_length as run_length
from ._saved import from_json as from_json
from ._sequential import *  # noqa: F403
from ._service import Deterministic as Deterministic
from ._service import Empirical as Empirical
from ._service import Erlang as Erlang
from ._service import Exponential as Exponential
from ._service import Gamma as Gamma
from ._service import Mixture as Mixture
from ._service import ServiceLaw as ServiceLaw
from ._validation.compare import ValidationError as ValidationError

__all__ = [name for name in dir() if not name.startswith("_")]
