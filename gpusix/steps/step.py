"""A method's work as a value, and the one function that runs such values."""

import functools
import inspect
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import UnionType
from typing import Any, ParamSpec, TypeVar

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core import model
from gpusix.core.history import record
from gpusix.execution import Output, RecordTask, Split, cut_dims, map_task, resolve_backend
from gpusix.steps.chain import SAMPLES, Chain, Link
from gpusix.steps.preparation import SILENT_RUN, Masks, Preparation
from gpusix.steps.sampling import EXCERPTED, excerpts
from gpusix.steps.tally import Tally

P = ParamSpec("P")
R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Step:
    """What a method does to each record, once its input is checked and its defaults are settled.

    Attributes
    ----------
    task
        Called as `task(backend, samples, **extras)`. `samples` is a float32 array (batch, *core) on
        the device, not to be written to. It returns device arrays (batch, *dims) by the names of
        `outputs`, and must pickle.
    name, options
        The entry in the history. `options` must hold everything that decides the result, because a
        resumed job compares them. A Step without a name serves another, and leaves no entry.
    outputs
        By default there is one, `amplitude`, with the dimensions of `core`.
    components
        The labels of the components that the task takes, in its order. By default it takes all.
    core
        The dimensions of one record. All others are looped over.
    reach
        A `Split` for each dimension along which records may be cut. With one, the task is also
        given `piece=Piece`, and with several `pieces={dim: Piece}`. It returns only what they keep.
    workspace
        The task's peak memory as a multiple of the size of `samples`.
    extras
        Values for each record, by the names under which the task takes them. Along a dimension
        that is cut, they are cut with the same margins.
    preparation
        If given, the task gets prepared samples and `masks=Masks`. It takes the coordinate `live`
        from the data, and the names `live` and `offsets` are its own.
    coords, attrs
        Added to the result.
    finish
        If given, it turns the result into what the user gets. It is called in this process.
    contiguous
        False if the task takes samples with any strides, which may spare a copy.
    report_flaws
        Whether to warn of NaN and infinite samples. A Step without a name never does.
    """

    task: RecordTask
    name: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    outputs: Mapping[str, Output] = field(default_factory=dict)
    components: Sequence[str] | None = None
    core: tuple[str, ...] = ("component", "time")
    reach: Sequence[Split] = ()
    workspace: float = 8.0
    extras: Mapping[str, xr.DataArray] = field(default_factory=dict)
    preparation: Preparation | None = None
    coords: Mapping[str, Any] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    finish: Callable[[Any], Any] | None = None
    contiguous: bool = True
    report_flaws: bool = True

    def __post_init__(self) -> None:
        if not self.outputs:
            object.__setattr__(self, "outputs", {SAMPLES: Output(self.core)})


def run(steps: Step | Sequence[Step], data: xr.DataArray, *, backend: str) -> Any:
    """Run a Step on every record of `data`, or several in turn while a chunk stays on the device.

    All but the last must be filters, whose one output `amplitude` has the shape of their input.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        If the only output is `amplitude`, an array laid out as `data`, with its name and
        attributes. Otherwise a Dataset of the outputs. It is lazy if `data` is, and its history has
        an entry for each Step.
    """
    steps = [steps] if isinstance(steps, Step) else list(steps)
    backend, last = resolve_backend(backend), steps[-1]
    result: Any = _map(steps, data, backend).assign_coords(last.coords)
    earlier: list[Step] = []
    if list(last.outputs) == [SAMPLES]:
        result, earlier = model.arrange_like(result[SAMPLES], data), steps[:-1]
    for step in (*earlier, last):
        result = result.assign_attrs(step.attrs)
    source = data
    for step in steps:
        if step.name:
            source = result = record(result, source, step.name, **step.options, backend=backend)
    return last.finish(result) if last.finish else result


def public_method(returns: type[R] | UnionType) -> Callable[[Callable[P, Step]], Callable[P, R]]:
    """Make a public method of a function `f(data, *, ..., backend)` that returns its Step.

    The method runs that Step on `data`, which gives a `returns`. `step_of` gives the Step itself.
    """

    def decorate(make: Callable[..., Step]) -> Callable[..., R]:
        @functools.wraps(make)
        def call(data: xr.DataArray, **options: Any) -> R:
            data, backend = model.as_array(data), resolve_backend(options.get("backend", "auto"))
            return run(make(data, **options), data, backend=backend)

        vars(call)["__signature__"] = inspect.signature(make).replace(return_annotation=returns)
        return call

    return decorate


def step_of(function: Callable[..., Any], data: xr.DataArray, **options: Any) -> Step:
    """The Step that the `public_method` `function` would run on `data`."""
    return vars(function)["__wrapped__"](model.as_array(data), **options)


def _map(steps: Sequence[Step], data: xr.DataArray, backend: str) -> xr.Dataset:
    """The outputs of the last of `steps`, as one job."""
    first, last = steps[0], steps[-1]
    core = _common_core(steps)
    margins = _margins(steps, core)
    splits = [_total([margin[dim] for margin in margins]) for dim in margins[0]]
    records = data = _taken(first, data)
    outer = core[: len(core) - len(last.core)]
    outputs = {name: replace(out, dims=outer + out.dims) for name, out in last.outputs.items()}
    plan: dict[str, Any] = {"core": core, "splits": splits}
    plan["workspace"] = max(step.workspace for step in steps) + len(steps) - 1
    in_pieces = bool(splits) and "time" in cut_dims(data, outputs, **plan)
    links, extras = [], {}
    for number, (step, margin) in enumerate(zip(steps, margins, strict=True)):
        handed, data = data, _taken(step, data)
        own = {name: extra.variable for name, extra in step.extras.items()}
        # Whether a long record is cut or not, its offsets come from the same excerpts.
        long = any(s.dim == "time" for s in step.reach) and data.sizes["time"] > EXCERPTED
        if step.preparation and (in_pieces or long):
            before = _map(steps[:number], records, backend)[SAMPLES] if number else data
            own |= _whole_record(step, _taken(step, before), backend)
        elif step.preparation and (live := model.live_flags(data)) is not None:
            own["live"] = live.variable
        dims = {}
        for name, extra in own.items():
            traces = step.preparation and name in ("live", "offsets")
            needed = core[:-1] if traces else core[: len(core) - len(step.core)]
            extra, dims[name] = _over_core(extra, needed, core, data)
            extras[f"{number}.{name}"] = extra
        reaches = tuple(split.dim for split in step.reach)
        rows = _rows(handed, data)
        links.append(Link(step.task, step.core, margin, reaches, rows, dims, step.preparation))
    if data is not records:
        outputs = {name: _resized(out, data) for name, out in outputs.items()}
    warns = any(step.name and step.report_flaws for step in steps)
    around_gaps = all(
        step.preparation and step.preparation.returns and step.preparation.gaps == "keep"
        for step in steps
    )
    skips = not around_gaps and all(split.dim != "time" for split in splits)
    made = map_task(
        Chain(links, core, splits),
        records,
        outputs,
        backend=backend,
        extras=extras,
        contiguous=first.contiguous,
        watcher=Tally.of(records, core, skips=skips, warns=warns),
        counted="0.live" if first.preparation and "0.live" in extras else None,
        **plan,
    )
    if data is not records and "component" in made.dims:
        lost = {name: label for name, label in data.coords.items() if "component" in label.dims}
        made = made.assign_coords({name: label.variable for name, label in lost.items()})
    return made


def _common_core(steps: Sequence[Step]) -> tuple[str, ...]:
    """The dimensions of a record that serves all `steps`, after checking that they chain."""
    core = max((step.core for step in steps), key=len)
    for step in steps:
        if step.core != core[len(core) - len(step.core) :]:
            raise ValueError(f"Records of {step.core} and of {core} cannot be run in one chain.")
    for step in steps[:-1]:
        shapes = {name: (out.dims, dict(out.sizes)) for name, out in step.outputs.items()}
        if (
            shapes != {SAMPLES: (step.core, {})}
            or step.finish
            or any(s.stride > 1 for s in step.reach)
        ):
            raise ValueError(f"No Step can follow {step.name!r}, which is not a filter.")
    return core


def _margins(steps: Sequence[Step], core: Sequence[str]) -> list[dict[str, Split]]:
    """Each Step's margins along the dimensions that all of them allow to be cut, aligned alike."""
    margins: list[dict[str, Split]] = [{} for _ in steps]
    for dim in core:
        reaches = [next((s for s in step.reach if s.dim == dim), None) for step in steps]
        if any(dim in step.core and not s for step, s in zip(steps, reaches, strict=True)):
            continue
        align = math.lcm(*(split.unit for split in reaches if split))
        for step, given, margin in zip(steps, reaches, margins, strict=True):
            split = given or Split(dim)
            more = SILENT_RUN if step.preparation and dim == "time" else 0
            margin[dim] = Split(dim, split.before + more, split.after + more, align, split.stride)
    return margins


def _total(margins: Sequence[Split]) -> Split:
    before = margins[0].before + sum(margin.lead for margin in margins[1:])
    return replace(margins[-1], before=before, after=sum(margin.after for margin in margins))


def _taken(step: Step, data: xr.DataArray) -> xr.DataArray:
    """The components of `data` that `step` takes."""
    if step.components is None or tuple(step.components) == model.labels_of(data):
        return data
    return model.select(data, step.components, step.name)


def _rows(handed: xr.DataArray, taken: xr.DataArray) -> tuple[int, ...] | None:
    if taken is handed:
        return None
    return tuple(map(model.labels_of(handed).index, model.labels_of(taken)))


def _resized(output: Output, taken: xr.DataArray) -> Output:
    return replace(output, sizes={"component": taken.sizes["component"], **output.sizes})


def _over_core(
    extra: xr.Variable, needed: Sequence[str], core: Sequence[str], data: xr.DataArray
) -> tuple[xr.Variable, tuple[Hashable, ...]]:
    """`extra` with the dimensions `needed` first within a record, and those of a record."""
    looped = [dim for dim in extra.dims if dim in data.dims and dim not in core]
    dims = (*needed, *(dim for dim in extra.dims if dim not in (*looped, *needed)))
    sizes = {**data.sizes, **extra.sizes}
    return extra.set_dims({dim: sizes[dim] for dim in (*looped, *dims)}), dims


def _whole_record(step: Step, data: xr.DataArray, backend: str) -> dict[str, xr.Variable]:
    """The `live` and `offsets` of whole records, on which all their pieces must agree."""
    assert step.preparation
    outputs = {"live": Output(("component",), np.bool_), "offsets": Output(("component",))}
    finder = Step(_found, outputs=outputs, preparation=replace(step.preparation, returns=None))
    found = _map([finder], excerpts(data)[0], backend)
    return {name: found[name].variable for name in outputs}


def _found(backend: Backend, samples: Array, *, masks: Masks) -> dict[str, Array]:
    return {"live": masks.live, "offsets": masks.offsets}
