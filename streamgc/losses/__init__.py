"""The loss contract and the built-in losses."""

from streamgc.losses.contract import Loss, LossError
from streamgc.losses.huber import Huber, PseudoHuber
from streamgc.losses.quadratic import Mahalanobis, Squared
from streamgc.losses.radial import RadialLoss

__all__ = ["Huber", "Loss", "LossError", "Mahalanobis", "PseudoHuber", "RadialLoss", "Squared"]
