from .codebook import Codebook as Codebook
from .codebook import HistoryStep as HistoryStep
from .codebook import Provenance as Provenance
from .codebook import noise_power as noise_power
from .codebooks.catalogue import CatalogueEntry as CatalogueEntry
from .codebooks.catalogue import catalogue as catalogue
from .errors import ComputationError as ComputationError
from .errors import InputError as InputError
from .errors import Interrupted as Interrupted
from .errors import ScmaError as ScmaError
from .errors import TooLargeError as TooLargeError
from .graph import FactorGraph as FactorGraph
from .loading import convert as convert
from .loading import load as load
from .loading import load_graph as load_graph
from .loading import save as save
from .metrics import Metrics as Metrics
from .metrics import measure as measure
from .metrics import med as med
from .runtime.progress import Progress as Progress
from .solvers.construction import construct as construct

__version__: str
