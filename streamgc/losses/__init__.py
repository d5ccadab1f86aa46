"""The loss contract, the built-in losses, and a checker for new ones."""

from streamgc.losses.checker import check_loss
from streamgc.losses.checker.report import Finding, Report
from streamgc.losses.contract import Loss, LossError
from streamgc.losses.cosine import Cosine
from streamgc.losses.huber import Huber, PseudoHuber
from streamgc.losses.jensen_shannon import JensenShannon
from streamgc.losses.quadratic import Mahalanobis, Squared
from streamgc.losses.radial import RadialLoss

__all__ = [
    "Cosine",
    "Finding",
    "Huber",
    "JensenShannon",
    "Loss",
    "LossError",
    "Mahalanobis",
    "PseudoHuber",
    "RadialLoss",
    "Report",
    "Squared",
    "check_loss",
]
