"""The labelled matrices of a model, which learn the order of the states only when the model is built."""

from dataclasses import replace
from typing import Any

import numpy as np

from .labels import Keys, Labelled, Names, arranged, is_labelled, keys_of, mentioned_name
from .typing import Array, Data

AxisLabels = dict[str, tuple[Keys, ...]]


def axis_labels(**matrices: Data) -> AxisLabels:
    """The labels along each axis of those that have any."""
    labelled = {name: Labelled.of(value, name) for name, value in matrices.items() if is_labelled(value)}
    labels = {name: tuple(map(keys_of, each.indexes)) for name, each in labelled.items()}
    return {name: keys for name, keys in labels.items() if any(keys)}


def in_sensor_order(R: Data, h: Any, labels: AxisLabels) -> Data:
    """A sensor's R in the order of the states that h names, or of the labelled rows of a matrix h."""
    rows = labels["h"][0] if len(labels.get("h", ())) == 2 else None
    names = replace(Names.of_sensor(h), known=rows, of_noise=True)
    if names.own and is_labelled(R) and np.ndim(R):  # a quaternion's scalar has no noise of its own
        mentioned = {mentioned_name(key, names.own) for key in keys_of(Labelled.of(R, "R").indexes[-1]) or ()}
        if len(mentioned - {None}) == np.shape(R)[-1]:
            names = names.of_errors([i for i, name in enumerate(names.own) if name in mentioned])
    return arranged(R, "R", names, square=True)[0]


def in_state_order(part: Any, labels: AxisLabels, states: Keys, errors: Any = None) -> dict[str, Array]:
    """The labelled ones among a part's f, G, Q and h, with their axes of states in the order of these.

    `errors` are the states that have an error, if not all do.
    """
    tables = {name: Labelled(getattr(part, name), keys, (None,) * len(keys)) for name, keys in labels.items()}
    ordered: dict[str, Array] = {}
    noise = Names(states, of_noise=True)
    for name, table in tables.items():
        if name != "Q":
            table = table.with_last([0]) if name == "G" else table
            names = Names.of_states(states, table.values.shape[-1])
            names = names.of_errors(errors) if name == "G" and errors is not None else names
            table, after = table.ordered(names, name, square=name == "f")
            ordered[name] = table.values.T if name == "G" else table.values
            noise = after if name == "f" else noise
    if "Q" in tables:
        noise = noise if errors is None else noise.of_errors(errors)
        if part.G is not None:  # then Q is of its columns
            noise = Names(known=labels["G"][1] if len(labels.get("G", ())) == 2 else None, of_noise=True)
        ordered["Q"] = tables["Q"].ordered(noise, "Q", square=True)[0].values
    return ordered
