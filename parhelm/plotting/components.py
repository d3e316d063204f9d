"""Which component of data or records is drawn, and what it is called."""

from parhelm.core.arrays import Array
from parhelm.core.components import Components, checked_components, component_indices
from parhelm.core.data import Data
from parhelm.core.records import TraceStream
from parhelm.plotting.canvas import View

Traces = Data | TraceStream


def drawn_component(view: View, content: Traces, reference: Traces | None = None) -> str | None:
    """Return the component asked for; else z, or the first, of those that both files hold.

    It is None if no file names its components.
    """
    if asked := checked_components(view.components, 3):
        return preferred(asked)
    held = [one.components for one in (content, reference) if one is not None and one.components]
    if not held:
        return None
    shared = tuple(component for component in held[0] if component in held[-1])
    return preferred(shared or held[0])


def preferred(components: Components) -> str:
    """Return z if it is among `components`, or else the first."""
    return "z" if "z" in components else components[0]


def one_component(values: Array, traces: Traces, component: str | None) -> Array:
    """Return one component of `values`, which come from `traces`. Unnamed ones are taken to be it."""
    if component is None or traces.components is None:
        return values
    holder = "the data" if isinstance(traces, Data) else getattr(traces, "name", "the records")
    (column,) = component_indices(traces.components, (component,), holder)
    return values[..., column] if len(traces.components) > 1 else values


def quantity(component: str | None, receiver_type: str | None) -> str:
    """Return what a component measures, such as "vertical velocity"; empty if that is not known."""
    if component is None:
        return receiver_type or ""
    if component == "p":
        return "pressure"
    motion = receiver_type or "motion"
    return f"vertical {motion}" if component == "z" else f"{motion} along {component}"


def qualified(name: str, measured: str) -> str:
    """Return a label such as "amplitude of the vertical velocity"."""
    return f"{name} of the {measured}" if measured else name
