"""Every command's typed configuration.

A key that Python has too comes from its field in `hawkes_dist.options`. The rest are declared here.
"""

from dataclasses import dataclass, field
from typing import Any

from hawkes_dist.cli.config.keys import keys_from, same_as
from hawkes_dist.options import model_options
from hawkes_dist.options.analysis_options import AnalysisOptions
from hawkes_dist.options.cluster_options import ClusterOptions, ComputeOptions
from hawkes_dist.options.declaration import option
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.options.read_options import ReadOptions

_ReadKeys: Any = keys_from(ReadOptions)
_ModelKeys: Any = keys_from(
    FitOptions,
    *("kernels", "decays", "learn_decays", "kernel_shape", "rank", "components"),
    *("mark_form", "mark_exponent", "mark_reference"),
)
_BaselineKeys: Any = keys_from(model_options.Baseline)
_PenaltyKeys: Any = keys_from(model_options.Penalty)
_SolverKeys: Any = keys_from(
    FitOptions, "tolerance", "max_passes", "epochs", "learning_rate", "adam_coordinates"
)
_ClusterKeys: Any = keys_from(ClusterOptions)
_WorkerKeys: Any = keys_from(ComputeOptions, "device", "threads", "batch_size")


@dataclass
class Data(_ReadKeys):
    where: dict[str, Any] = same_as(ReadOptions, "where", default={})
    mark: str | None = same_as(ReadOptions, "mark")
    count: str | None = same_as(ReadOptions, "count")
    sheet: str | None = same_as(ReadOptions, "sheet")
    windows: str | None = same_as(ReadOptions, "windows")


@dataclass
class Model(_ModelKeys):
    mask: str | None = same_as(FitOptions, "mask")
    warm_start: str | None = same_as(FitOptions, "warm_start")


@dataclass
class Baseline(_BaselineKeys):
    kind: str = same_as(model_options.Baseline, "kind", default=FitOptions.baseline)
    factors: Any = option(None, "Names of baselines to multiply. baseline=[a,b] is short for this.")
    covariates: str | None = same_as(FitOptions, "covariates")


@dataclass
class Penalty(_PenaltyKeys):
    auto: bool = option(False, "Choose the graph from the data, and fit it without shrinkage.")
    shrinkage: Any = same_as(FitOptions, "shrinkage")


@dataclass
class Solver(_SolverKeys):
    name: str = same_as(FitOptions, "solver")


@dataclass
class Cluster(_WorkerKeys, _ClusterKeys):
    workers: int | None = same_as(ClusterOptions, "workers", default=None)


@dataclass
class Validation:
    fraction: float | None = same_as(FitOptions, "validation")
    by: str = same_as(FitOptions, "validate_by")


@dataclass
class Map:
    geojson: str | None = option(None, "A GeoJSON file of the nodes' areas, for a map.")
    key: str | None = option(None, "The areas' property that holds the nodes' labels.")
    nodes: Any = option(None, "The sources to map. By default, the two that cause the most events.")


@dataclass
class Synthetic:
    """Events simulated from a known model, in place of files."""

    mu: Any = option(None, "The base rates of a model to simulate, in place of reading files.")
    alpha: Any = option(None, "Its excitation, by kernel, target and source.")
    gamma: Any = option(None, "Its decays.")
    nodes: Any = option(None, "Its nodes' labels.")
    events: int = option(100_000, "The number of events to simulate from it.")
    seed: int = same_as(AnalysisOptions, "seed")


@dataclass
class Study:
    """One of the paper's experiments that is not a single fit."""

    name: str | None = option(None, "One of the paper's studies: scaling, ablation or recovery.")
    events: list[int] = option([], "The numbers of events that it tries.")
    nodes: list[int] = option([], "The numbers of nodes that it tries.")
    workers: list[int] = option([], "The numbers of workers that the scaling study tries.")
    seconds: float = option(20.0, "The ablation leaves out a method whose pass would take longer.")
    graph: str = option(
        "attachment", "The recovery study's graph: attachment, or bollobas, which is the paper's."
    )
    fits: list[str] = option(
        ["hinged_in_logs", "plain", "selected"],
        "What the recovery study compares. Others are paper, paper_weak and paper_unpenalised.",
    )
    seed: int = same_as(AnalysisOptions, "seed")


@dataclass
class Reading:
    files: list[str] = option([], "Files, folders, globs or URIs. They can be named without a key.")
    data: Data = field(default_factory=Data)


@dataclass
class Computing:
    backend: str = same_as(ComputeOptions, "backend")
    precision: str = same_as(ComputeOptions, "precision")
    cluster: Cluster = field(default_factory=Cluster)


@dataclass
class Writing:
    out: str | None = option(None, "Where to write: a path or a URI.")
    overwrite: bool = option(False, "Replace what is there.")


@dataclass
class Fit(Writing, Computing, Reading):
    auto: bool = same_as(FitOptions, "auto")
    mend: Any = same_as(FitOptions, "mend")
    given: list[str] = option(
        [], "Options for auto to leave at their defaults. Typed ones are added."
    )
    model: Model = field(default_factory=Model)
    baseline: Baseline = field(default_factory=Baseline)
    penalty: Penalty = field(default_factory=Penalty)
    solver: Solver = field(default_factory=Solver)
    validation: Validation = field(default_factory=Validation)
    resume: bool = option(False, "Go on from the last checkpoint in out.")
    checkpoint_seconds: float = option(30.0, "The time between checkpoints.")
    report: bool = option(True, "Write the HTML report.")
    map: Map = field(default_factory=Map)
    synthetic: Synthetic = field(default_factory=Synthetic)
    study: Study = field(default_factory=Study)
    download: str | None = option(None, "An experiment's note on where to get its data.")


@dataclass
class Graph(Writing, Computing, Reading):
    neighbours: str | None = same_as(AnalysisOptions, "neighbours")
    mend: Any = option(None, "Which of gaps and clock to mend. By default both, as auto does.")
    report: bool = same_as(Fit, "report")


@dataclass
class Inspect(Reading):
    model: Model = field(default_factory=Model)


@dataclass
class Prepare(Writing, Reading):
    memory: str = option("2GB", "The memory that the sort may use.")
    scratch: str | None = option(None, "The folder that the sort spills to.")


@dataclass
class Analysing(Writing, Computing, Reading):
    covariates: str | None = option(None, "A table of covariates to use in place of the model's.")


@dataclass
class Score(Analysing):
    history: Any = option(None, "Files of earlier events, which excite but are not scored.")


@dataclass
class Forecast(Analysing):
    horizon: Any = same_as(AnalysisOptions, "horizon")
    steps: int | None = same_as(AnalysisOptions, "steps")
    sequence: str | None = same_as(AnalysisOptions, "sequence")
    simulations: int = option(1000, "Continuations to simulate, for intervals and the next event.")
    level: float = same_as(AnalysisOptions, "level")
    seed: int = same_as(AnalysisOptions, "seed")


@dataclass
class Edges(Analysing):
    errors: bool = option(True, "Give standard errors, which takes some passes over the events.")
    totals: bool = option(False, "Add each pair's alpha over all kernels, and the spectral radius.")
    level: float = same_as(AnalysisOptions, "level")


@dataclass
class Report(Analysing):
    map: Map = field(default_factory=Map)


@dataclass
class Simulate(Writing):
    covariates: str | None = same_as(Analysing, "covariates")
    history: Any = option(None, "Files of events to go on from, read as the run's were.")
    end: Any = same_as(AnalysisOptions, "end")
    events: int | None = same_as(AnalysisOptions, "events")
    seed: int = same_as(AnalysisOptions, "seed")
    max_events: int | None = same_as(AnalysisOptions, "max_events")
