"""Refuse a loss that does not declare what the method needs. `checker` tests what it declares."""

from streamgc.losses.contract import Loss, LossError, positive
from streamgc.losses.radial import RadialLoss

_METHODS = ("g", "f", "grad_f")


def loss_class(kind: object) -> type[Loss]:
    """Return `kind`, provided that it is a subclass of `Loss`."""
    if not isinstance(kind, type):
        raise LossError(f"the plugin must offer a subclass of streamgc.Loss, not {kind!r}")
    if not issubclass(kind, Loss):
        missing = [name for name in (*_METHODS, "L") if not hasattr(kind, name)]
        also = f", and lacks {', '.join(missing)}" if missing else ""
        raise LossError(f"{kind.__name__} must subclass streamgc.Loss{also}")
    return kind


def validate(loss: Loss) -> Loss:
    """Return `loss`, provided that it has g, f, grad_f and a usable L."""
    title = type(loss).__name__
    if missing := _missing(loss):
        needs = (
            "a RadialLoss declares phi, dphi and curvature"
            if isinstance(loss, RadialLoss)
            else "see 'Your own loss' in the manual"
        )
        raise LossError(f"loss {title} lacks {', '.join(missing)}; {needs}")
    try:
        if _derives_l(loss):
            positive("curvature", getattr(loss, "curvature", None))
        if callable(loss.L):
            raise ValueError("L must be a number or a property, not a method")
        positive("L", loss.L)
    except Exception as error:
        raise LossError(f"loss {title} has no usable L: {error}") from error
    if loss.automatic is not None and not hasattr(loss, str(loss.automatic)):
        raise LossError(
            f"loss {title} declares automatic = {loss.automatic!r}, but has no such attribute; "
            "store the parameter under that name"
        )
    return loss


def _missing(loss: Loss) -> list[str]:
    radial = isinstance(loss, RadialLoss)
    base, methods = (RadialLoss, ("phi", "dphi")) if radial else (Loss, _METHODS)
    missing = [name for name in methods if not _implements(loss, base, name)]
    constant = "curvature" if _derives_l(loss) else "L"
    # Not hasattr(loss, ...): a property that raises is a fault of its own, with its own message.
    if constant not in vars(loss) and not hasattr(type(loss), constant):
        missing.append(constant)
    return missing


def _implements(loss: Loss, base: type[Loss], name: str) -> bool:
    method = getattr(loss, name)
    return callable(method) and getattr(method, "__func__", None) is not getattr(base, name)


def _derives_l(loss: Loss) -> bool:
    return getattr(type(loss), "L", None) is vars(RadialLoss)["L"]
