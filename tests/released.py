"""The record of the released interface: one promise a line, as "name kind detail".

``python -m tests.released`` adds today's promises to the record. It keeps every old line, so a
function that has gained a keyword has a line for each of its signatures, and all must hold.
"""

import ast
import inspect
import pkgutil
from functools import cache
from importlib import import_module
from inspect import Parameter
from pathlib import Path

from scipy import special, stats

import spreg_eff as se

RECORD = Path(__file__).parent / "data" / "released.txt"
# The class of a summary has no public name, but its methods are public.
SUMMARY = "summary()"
# Its recorded lines must hold, but it is no part of the API and so gets no new ones.
INTERNAL = "spreg_eff.group_effects"
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


@cache
def examples():
    """An instance for each class, to show the attributes that only instances have."""
    data = se.datasets.columbus()
    panel = se.datasets.oecd()
    instances = [data]
    for name in se.models.__all__:
        model = getattr(se.models, name)
        if name.startswith("Panel"):
            options = {"w": panel.w, "entity": "iso", "time": "year"}
            instances.append(model.from_formula("inv ~ sav", panel.frame, **options))
        elif inspect.isclass(model):
            instances.append(model.from_formula("CRIME ~ INC", data.frame, w=data.w))
    res = se.SAR.from_formula("CRIME ~ INC", data.frame, w=data.w).fit()
    instances += [
        res,
        res.summary(),
        res.impacts(),
        res.get_prediction(),
        res.distribution,
        res.lr_test("lambda = 0"),
        res.sampling_distribution("lambda", method="normal"),
        se.compare({"ML": res}),
        se.simulation.study(res, reps=2, rng=0),
        se.distributions.Shape("df", 8),
        se.distributions.FromQuantile(special.logit),
        se.distributions.FromScipy(stats.logistic),
    ]
    return {type(instance): instance for instance in instances}


def find(name):
    """The object that a name in the record stands for."""
    if not name.startswith(SUMMARY):
        return pkgutil.resolve_name(name)
    summary = type(examples()[se.SpatialResults].summary())
    return summary if name == SUMMARY else getattr(summary, name.rpartition(".")[2])


def public_names(owner):
    return [name for name in dir(examples().get(owner, owner)) if not name.startswith("_")]


def is_ours(owner):
    return owner.__module__.split(".")[0] == "spreg_eff"


class Source(str):
    """A default as it is written in the record."""

    def __repr__(self):
        return str(self)

    @classmethod
    def of(cls, value):
        try:
            return cls(ast.unparse(ast.parse(repr(value), mode="eval")))
        except SyntaxError:
            return cls(type(value).__name__)  # a sentinel, whose repr holds its address


def signature(function):
    """The parameters with their kinds and defaults, without annotations."""
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        required = parameter.default is Parameter.empty
        default = Parameter.empty if required else Source.of(parameter.default)
        parameters.append(Parameter(parameter.name, parameter.kind, default=default))
    return inspect.Signature(parameters)


def read_signature(text):
    arguments = ast.parse(f"def f{text}: pass").body[0].args
    positional = [(item, Parameter.POSITIONAL_ONLY) for item in arguments.posonlyargs]
    positional += [(item, Parameter.POSITIONAL_OR_KEYWORD) for item in arguments.args]
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults
    rows = [(*pair, default) for pair, default in zip(positional, defaults, strict=True)]
    rows.append((arguments.vararg, Parameter.VAR_POSITIONAL, None))
    for item, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
        rows.append((item, Parameter.KEYWORD_ONLY, default))
    rows.append((arguments.kwarg, Parameter.VAR_KEYWORD, None))
    return inspect.Signature(
        Parameter(item.arg, kind, default=Source(ast.unparse(node)) if node else Parameter.empty)
        for item, kind, node in rows
        if item is not None
    )


def accepts_old_calls(old, new):
    """Whether the new signature only adds to the old one."""
    if [name for name in new.parameters if name in old.parameters] != list(old.parameters):
        return False
    old_places = [item.name for item in old.parameters.values() if item.kind in POSITIONAL]
    new_places = [item.name for item in new.parameters.values() if item.kind in POSITIONAL]
    has_star = any(item.kind == Parameter.VAR_POSITIONAL for item in old.parameters.values())
    if old_places != (new_places if has_star else new_places[: len(old_places)]):
        return False
    for name, now in new.parameters.items():
        before = old.parameters.get(name)
        if before is None:
            if now.default is Parameter.empty and now.kind not in VARIADIC:
                return False
            continue
        widened = before.kind not in VARIADIC and now.kind == Parameter.POSITIONAL_OR_KEYWORD
        if now.kind != before.kind and not widened:
            return False
        if before.default not in (Parameter.empty, now.default):
            return False
    return True


def holds(line):
    """Whether the package keeps the promise on one line of the record."""
    name, kind, *detail = line.split(" ", 2)
    owner, _, member = name.rpartition(".")
    try:
        match kind:
            case "exported":
                return member in import_module(owner).__all__ and hasattr(find(owner), member)
            case "is":
                return find(name) is find(*detail)
            case "extends":
                return issubclass(find(name), find(*detail))
            case "takes":
                return accepts_old_calls(read_signature(*detail), signature(find(name)))
            case "attribute":
                is_method = inspect.isfunction(getattr(find(owner), member, None))
                return member in public_names(find(owner)) and not is_method
    except (ImportError, AttributeError):
        return False
    raise ValueError(f"The record has a line of an unknown kind: {line}")


def class_promises(name, owner, homes):
    for base in owner.__mro__[1:]:
        if base in homes:
            yield f"{name} extends {homes[base]}"
    # Names that only statsmodels defines vary with its version: the base class stands for them.
    foreign = {
        base
        for own in owner.__mro__
        for base in own.__bases__
        if is_ours(own) and not is_ours(base) and base is not object
    }
    for base in foreign:
        yield f"{name} extends {base.__module__}.{base.__name__}"
    if issubclass(owner, BaseException):
        return
    if name != SUMMARY:
        yield f"{name} takes {signature(owner)}"
    for member in public_names(owner):
        definer = next((base for base in owner.__mro__ if member in vars(base)), owner)
        if not is_ours(definer):
            continue
        value = getattr(owner, member, None)
        if inspect.isfunction(value) or inspect.ismethod(value):
            yield f"{name}.{member} takes {signature(value)}"
        else:
            yield f"{name}.{member} attribute"


def promises():
    """The lines that describe today's package."""
    modules = [se]
    for module in pkgutil.iter_modules(se.__path__, "spreg_eff."):
        is_internal = "._" in module.name or module.name == INTERNAL
        if not is_internal and hasattr(import_module(module.name), "__all__"):
            modules.append(import_module(module.name))
    homes = {}
    for module in modules:
        for member in module.__all__:
            name = f"{module.__name__}.{member}"
            value = getattr(module, member)
            yield f"{name} exported"
            if callable(value) and homes.setdefault(value, name) != name:
                yield f"{name} is {homes[value]}"
    for value, name in homes.items():
        if inspect.isclass(value):
            yield from class_promises(name, value, homes)
        else:
            yield f"{name} takes {signature(value)}"
    yield from class_promises(SUMMARY, find(SUMMARY), homes)


def extend(record=RECORD):
    lines = set(record.read_text(encoding="utf-8").splitlines()) | set(promises())
    record.write_text("\n".join(sorted(lines)) + "\n", encoding="utf-8")


if __name__ == "__main__":
    extend()
