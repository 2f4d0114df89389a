"""Every command's typed configuration. docs/configuration.md describes each key."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Data:
    time: Any = None
    node: Any = None
    sequence: Any = None
    unit: str | None = None
    start: Any = None
    end: Any = None
    windows: str | None = None
    where: dict[str, Any] = field(default_factory=dict)
    time_format: str | None = None
    timezone: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    merge_sequences: bool = False
    min_count: int = 1
    max_nodes: int | None = None
    bad_rows: str = "error"
    ties: str = "strict"
    seed: int = 0


@dataclass
class Model:
    kernels: Any = 1
    decays: Any = None
    learn_decays: bool = True
    rank: int | None = None
    mask: str | None = None
    warm_start: str | None = None


@dataclass
class Baseline:
    kind: str = "constant"
    period: Any = "day"
    bins: int = 24
    harmonics: int = 2
    cuts: Any = None
    shared: bool = False


@dataclass
class Penalty:
    auto: bool = False
    l1: float = 0.0
    l2: float = 0.0
    nuclear: float = 0.0
    hinge: float | None = None
    diagonal: bool = False


@dataclass
class Solver:
    name: str = "auto"
    tolerance: float = 1e-8
    max_passes: int = 3000
    epochs: int = 1000
    learning_rate: float = 0.05


@dataclass
class Cluster:
    workers: int | None = None
    address: str | None = None
    device: str = "auto"
    threads: int | None = None
    batch_size: int | None = None
    retries: int = 3
    heartbeat: float = 60.0
    timeout: float = 1800.0
    wait: float = 3600.0
    autoscale: bool = False
    cache: str | None = None


@dataclass
class Validation:
    fraction: float | None = None
    by: str = "time"


@dataclass
class Map:
    geojson: str | None = None
    key: str | None = None
    nodes: Any = None


@dataclass
class Synthetic:
    """Events simulated from a known model, in place of files."""

    mu: Any = None
    alpha: Any = None
    gamma: Any = None
    nodes: Any = None
    events: int = 100_000
    seed: int = 0


@dataclass
class Study:
    """One of the paper's experiments that is not a single fit."""

    name: str | None = None
    events: list[int] = field(default_factory=list)
    nodes: list[int] = field(default_factory=list)
    workers: list[int] = field(default_factory=list)
    seconds: float = 20.0
    seed: int = 0


@dataclass
class Reading:
    files: list[str] = field(default_factory=list)
    data: Data = field(default_factory=Data)


@dataclass
class Computing:
    backend: str = "auto"
    precision: str = "float64"
    cluster: Cluster = field(default_factory=Cluster)


@dataclass
class Writing:
    out: str | None = None
    overwrite: bool = False


@dataclass
class Fit(Writing, Computing, Reading):
    model: Model = field(default_factory=Model)
    baseline: Baseline = field(default_factory=Baseline)
    penalty: Penalty = field(default_factory=Penalty)
    solver: Solver = field(default_factory=Solver)
    validation: Validation = field(default_factory=Validation)
    resume: bool = False
    checkpoint_seconds: float = 30.0
    report: bool = True
    map: Map = field(default_factory=Map)
    synthetic: Synthetic = field(default_factory=Synthetic)
    study: Study = field(default_factory=Study)
    download: str | None = None


@dataclass
class Inspect(Reading):
    model: Model = field(default_factory=Model)


@dataclass
class Prepare(Writing, Reading):
    memory: str = "2GB"
    scratch: str | None = None


@dataclass
class Analysis(Writing, Reading):
    pass


@dataclass
class Score(Analysis):
    history: Any = None


@dataclass
class Forecast(Analysis):
    horizon: float | None = None
    sequence: str | None = None
    simulations: int = 1000
    level: float = 0.95
    seed: int = 0


@dataclass
class Edges(Analysis):
    errors: bool = True
    level: float = 0.95


@dataclass
class Report(Analysis):
    map: Map = field(default_factory=Map)


@dataclass
class Simulate(Writing):
    end: float | None = None
    events: int | None = None
    seed: int = 0
    max_events: int | None = None
