"""What outcomes share that give each of several classes a probability."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lisampi.families.binary import rare_class_costs
from lisampi.families.family import Columns, Numbers, TargetMoments
from lisampi.families.linked import Linked, surprise
from lisampi.spec.schema import Target
from lisampi.support.arrays import Floats

MOST_CLASSES = 100


class Labelled(Linked):
    reads_classes = True
    most_classes = MOST_CLASSES
    takes_treatment = False
    loss_name = "log_loss"
    square_share = 0.5  # of Brier's sum, so that two classes have a binary outcome's error
    quantity = "Probability"
    is_share = True

    def sharding_costs(self) -> Iterator[str]:
        return rare_class_costs(self.spec, min(self.spec.scale.shares))

    @property
    def labels(self) -> Sequence[str]:
        return self.spec.schema.target.classes or ()

    def observed(self, predicted: Floats, target: Floats, numbers: Numbers) -> Floats:
        return (target[:, None] == np.arange(len(self.labels))).astype(float)

    @property
    def table_means(self) -> Sequence[float]:
        return self.spec.scale.shares

    def squared_errors(self, predicted: Floats, target: Floats) -> Floats:
        squares = (self.observed(predicted, target, {}) - predicted) ** 2
        return self.square_share * squares.sum(axis=-1)

    def row_losses(self, predicted: Floats, target: Floats, numbers: Numbers) -> Floats:
        return surprise((self.observed(predicted, target, numbers) * predicted).sum(axis=-1))

    def row_scores(self, predicted: Columns, target: Floats, level: float) -> Columns:
        chances = np.column_stack([predicted[f"p_{label}"] for label in self.labels])
        return {
            "rmse": self.squared_errors(chances, target),
            "log_loss": self.row_losses(chances, target, {}),
            "accuracy": (chances.argmax(axis=1) == target).astype(float),
        }

    def subject(self, target: Target) -> str:
        return f"the probability of each class of {target.label}"

    def contradicts(self, target: Target, other: Target) -> bool:
        return target.classes != other.classes


def class_shares(target: TargetMoments) -> tuple[float, ...]:
    total = math.fsum(target.class_counts)  # the same in any order
    return tuple(count / total for count in target.class_counts)
