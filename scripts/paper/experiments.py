"""The experiments of Entezari, Craiu and Rosenthal, and the figures that they publish."""

from dataclasses import dataclass, field, replace

MAIN, CENSUS = "friedman", "census"
LITERAL_CMC = "cmc-literal"
METHODS = ("full", "modlisa", "lisa", "cmc")  # `full` first: the others are compared with it
NOISE_SD = {"friedman": 3.0, "piecewise": 3.0, "interaction": 1.0}


@dataclass(frozen=True)
class Experiment:
    name: str
    function: str  # of `lisampi simulate`; empty for the census study
    rows: int
    shards: int
    replications: int = 1
    methods: tuple[str, ...] = METHODS
    test_rows: int = 5000
    burn: int = 4000
    draws: int = 1000
    published: dict[str, dict[str, float]] = field(default_factory=dict)

    def shrunk(self) -> "Experiment":
        """For --quick: every step runs, but the figures say little."""
        sizes = {"rows": self.rows // 20, "shards": self.shards // 5, "test_rows": 500}
        methods = self.methods if self.name == MAIN else METHODS[:2]
        return replace(self, **sizes, methods=methods, replications=1, burn=100, draws=50)


def _table(columns: str, **rows: tuple[float, ...]) -> dict[str, dict[str, float]]:
    return {name: dict(zip(columns.split(), row, strict=True)) for name, row in rows.items()}


def _joined(*tables: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    return {
        method: {key: value for table in tables for key, value in table.get(method, {}).items()}
        for method in METHODS
    }


_FIT = "train_rmse test_rmse nodes sigma2 sigma2_lower sigma2_upper"
_COVERAGE = "train_plugin test_plugin train_credible test_credible"  # in per cent

_FULL_FIT, _FULL_COVERAGE = (0.55, 0.56, 7, 9.04, 8.85, 9.21), (94.67, 94.65, 71.58, 71.54)
_FRIEDMAN = _joined(
    _table(
        _FIT,
        cmc=(2.73, 2.94, 602, 1.91, 1.45, 2.88),
        lisa=(1.18, 1.19, 55, 0.001, 0.0009, 0.0011),
        modlisa=(0.57, 0.59, 7, 7.97, 7.87, 8.08),
        full=_FULL_FIT,
    ),
    _table(
        _COVERAGE,
        cmc=(45.71, 47.83, 81.95, 99.99),
        lisa=(1.54, 1.54, 100, 100),
        modlisa=(92.93, 92.91, 60.88, 58.45),
        full=_FULL_COVERAGE,
    ),
    _table(
        "grow prune change sweep_ms speed_up",
        cmc=(21, 0.03, 34, 11_990, 31),
        lisa=(1.8, 0.5, 1.6, 5040, 71),
        modlisa=(20, 26, 19, 1810, 90),
        full=(9, 10, 6, 17_280, 0),
    ),
    _table("train_grid test_grid", cmc=(0.059, 0.047), lisa=(0.048, 0.031), modlisa=(0.013, 0.008)),
)
_FRIEDMAN_60K = _joined(
    _table(
        _FIT,
        cmc=(2.85, 5.56, 983, 0.48, 0.30, 0.66),
        lisa=(1.17, 1.19, 125, 0.0003, 0.00031, 0.00035),
        modlisa=(0.41, 0.42, 7, 8.82, 8.79, 8.86),
        full=(0.41, 0.41, 11, 9.04, 8.94, 9.16),
    ),
    _table(
        _COVERAGE,
        cmc=(25.74, 17.28, 51.37, 85.92),
        lisa=(0.84, 0.84, 100, 100),
        modlisa=(94.54, 94.53, 53.68, 52.68),
        full=(94.83, 94.84, 57.79, 58.90),
    ),
)
_FRIEDMAN_K10 = _joined(
    _table(
        _FIT,
        cmc=(2.92, 3.18, 951, 0.73, 0.57, 0.90),
        lisa=(1.70, 1.78, 131, 0.001, 0.0010, 0.0012),
        modlisa=(0.46, 0.47, 7, 8.69, 8.61, 8.77),
        full=_FULL_FIT,
    ),
    _table(
        _COVERAGE,
        cmc=(31.08, 29.83, 48.18, 99.80),
        lisa=(1.44, 1.43, 99.98, 99.96),
        modlisa=(94.30, 94.29, 71.08, 70.32),
        full=_FULL_COVERAGE,
    ),
)
_PIECEWISE = _table(
    "test_rmse test_credible",
    cmc=(1.35, 100),
    lisa=(0.94, 100),
    modlisa=(0.24, 90.16),
    full=(0.15, 98.76),
)
_INTERACTION = _joined(
    _table(
        _FIT,
        cmc=(0.89, 0.76, 614, 0.21, 0.18, 0.34),
        lisa=(0.32, 0.33, 57, 0.0001, 0.000083, 0.000103),
        modlisa=(0.11, 0.11, 7, 0.88, 0.87, 0.89),
        full=(0.14, 0.14, 7, 1.00, 0.99, 1.03),
    ),
    _table(
        _COVERAGE,
        cmc=(49.74, 52.97, 84.16, 100),
        lisa=(1.50, 1.49, 100, 100),
        modlisa=(93.07, 93.18, 82.88, 83.50),
        full=(94.82, 94.81, 79.13, 78.47),
    ),
)
_CENSUS = _table(
    "test_rmse sigma2 nodes speed_up grow prune change",
    modlisa=(0.71, 0.488, 7, 90, 10, 11, 14),
    full=(0.70, 0.485, 23, 0, 8, 7, 7),
)

EXPERIMENTS = (
    Experiment(MAIN, "friedman", 20_000, 30, 3, (*METHODS, LITERAL_CMC), published=_FRIEDMAN),
    Experiment("friedman-k10", "friedman", 20_000, 10, published=_FRIEDMAN_K10),
    Experiment("friedman-60k", "friedman", 60_000, 30, published=_FRIEDMAN_60K),
    Experiment("piecewise", "piecewise", 20_000, 30, published=_PIECEWISE),
    Experiment("interaction", "interaction", 20_000, 30, 3, published=_INTERACTION),
    Experiment(CENSUS, "", 0, 100, methods=METHODS[:2], burn=1000, draws=500, published=_CENSUS),
)
