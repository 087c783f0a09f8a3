"""The smallest steps of the PI laws, among them the two kinds of anti-windup."""

from plants.compiled import inlined


@inlined
def clamped(increment: float, excess: float) -> float:
    """The integral's increment, unless it pushes a suggestion that is past a limit further out."""
    return 0.0 if increment * excess > 0.0 else increment


@inlined
def tracked(increment: float, excess: float, tracking: float) -> float:
    """The integral's increment with back-calculation. `tracking` is K_T times the sample time."""
    return increment - tracking * excess


@inlined
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
