"""The losses that ship with streamgc, offered as any plugin offers its own."""

from streamgc.losses.contract import Loss
from streamgc.losses.cosine import Cosine
from streamgc.losses.hooks import hookimpl
from streamgc.losses.huber import Huber, PseudoHuber
from streamgc.losses.jensen_shannon import JensenShannon
from streamgc.losses.quadratic import Mahalanobis, Squared


@hookimpl
def streamgc_losses() -> dict[str, type[Loss]]:
    return {
        "squared": Squared,
        "huber": Huber,
        "pseudo_huber": PseudoHuber,
        "mahalanobis": Mahalanobis,
        "jensen_shannon": JensenShannon,
        "cosine": Cosine,
    }
