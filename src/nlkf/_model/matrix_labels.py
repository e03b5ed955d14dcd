"""The labelled matrices of a model, which learn the order of the states only when the model is built."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.spelling import mentioned_name
from .._base.typing import Array, Data
from .._containers.convert import to_labelled
from .._containers.kinds import is_labelled
from .._containers.labelled import Axis, Keys, Labelled
from .names import Names, in_model_order

AxisLabels = dict[str, tuple[Keys, ...]]


def axis_labels(**matrices: Data) -> AxisLabels:
    """The labels along each axis of the matrices that have any."""
    labelled = {name: to_labelled(value, name) for name, value in matrices.items() if is_labelled(value)}
    labels = {name: tuple(axis.keys for axis in each.axes) for name, each in labelled.items()}
    return {name: keys for name, keys in labels.items() if any(keys)}


def with_rows_as_columns(Q: Data, labels: AxisLabels) -> tuple[Data, AxisLabels]:
    """A labelled Q with its rows in the order of its columns, so that it is symmetric, and the labels that result."""
    rows, columns = labels["Q"] if len(labels.get("Q", ())) == 2 else (None, None)
    if not Names(inherited=columns).match(Axis(rows)):
        return Q, labels
    return in_model_order(Q, "Q", Names(), square=True)[0], labels | {"Q": (columns, columns)}


def in_sensor_order(R: Data, h: Any, labels: AxisLabels) -> Data:
    """A sensor's R in the order of the states that h names, or of the labelled rows of a matrix h."""
    rows = labels["h"][0] if len(labels.get("h", ())) == 2 else None
    names = replace(Names.of_sensor(h), inherited=rows, is_noise=True)
    if names.declared and is_labelled(R) and np.ndim(R):  # a quaternion's scalar has no noise of its own
        mentioned = {mentioned_name(key, names.declared) for key in to_labelled(R, "R").axes[-1].keys or ()}
        if len(mentioned - {None}) == np.shape(R)[-1]:
            names = names.of_errors([i for i, name in enumerate(names.declared) if name in mentioned])
    return in_model_order(R, "R", names, square=True)[0]


def in_state_order(part: Any, labels: AxisLabels, states: Keys, errors: Any = None) -> dict[str, Array]:
    """The labelled matrices among f, G, Q and h of the dynamics or a sensor, in the order of these states.

    `errors` are the states that have an entry in P, if not all do.
    """
    arrays = {name: Labelled(getattr(part, name), tuple(map(Axis, keys))) for name, keys in labels.items()}
    ordered: dict[str, Array] = {}
    Q_names = Names(states, is_noise=True)
    for name, array in arrays.items():
        if name != "Q":
            array = array.with_last([0]) if name == "G" else array
            names = Names.of_states(states, array.values.shape[-1])
            names = names.of_errors(errors) if name == "G" and errors is not None else names
            array, noise_names = names.reorder(array, name, square=name == "f")
            ordered[name] = array.values.T if name == "G" else array.values
            Q_names = noise_names if name == "f" else Q_names
    if "Q" in arrays:
        Q_names = Q_names if errors is None else Q_names.of_errors(errors)
        if part.G is not None:  # then Q goes with the columns of G, and not with the states
            Q_names = Names(inherited=labels["G"][1] if len(labels.get("G", ())) == 2 else None, is_noise=True)
        ordered["Q"] = Q_names.reorder(arrays["Q"], "Q", square=True)[0].values
    return ordered
