"""The times of a stream's rows, from `t` or from its labels, on their way to being its stamps."""

from dataclasses import dataclass
from functools import partial
from operator import itemgetter

import numpy as np

from .._base.typing import Data
from .._containers.convert import times_with_labels
from .._containers.kinds import is_track_list
from .._containers.labelled import Axis
from .._containers.stamps import MissingTime, Stamps
from .._containers.time_labels import warn_of_packed_dates
from .empty_rows import without_empty_rows
from .labels import NO_LABELS, Labels, check_same_rows, in_order_of
from .streams import Stream, read_stamps, stamps_by_track


@dataclass(slots=True)
class RowTimes:
    times: Data
    by_track: bool  # whether `times` is known to be a list with an item for each track
    name: str
    may_stay_lazy: bool = False
    panel_labels: Labels | None = None  # if `times` has an item for each row of a panel's table
    _read: Stamps | None = None  # kept, so that the sensors that share the times share their stamps

    @classmethod
    def given(cls, t: Data, name: str, z: Labels, may_stay_lazy: bool = False) -> "RowTimes":
        """The times that were given for readings with the labels `z`."""
        t, rows, ids = times_with_labels(t)
        own = NO_LABELS if rows is None else Labels((rows,))
        if z.panel is None:
            check_same_rows(own, z, name, "z", shuffled_only=True)
        elif not is_track_list(t, None) and np.shape(t) == (z.panel.size,):
            check_same_rows(own, Labels((Axis(z.panel.index),)), name, "z", shuffled_only=True)
            return cls(t, True, name, panel_labels=z)
        return cls(in_order_of(z.ids, t, ids, name), False, name, may_stay_lazy)

    @classmethod
    def of_labels(cls, labels: Labels) -> "RowTimes":
        if panel := labels.panel:
            if panel.steps.doubt:
                raise ValueError(panel.steps.doubt)
            warn_of_packed_dates(panel.steps.labels, labels.index_name)
            return cls(panel.steps.labels, True, labels.index_name, panel_labels=labels)
        times = labels.times
        warn_of_packed_dates(times[0], labels.index_name)
        return cls(times if labels.per_track else times[0], labels.per_track, labels.index_name)

    def _of_panel(self, labels: Labels) -> Stamps:
        assert labels.panel is not None
        return labels.panel.split_times(self.times, self.name)

    def read(self) -> Stamps:
        if self._read is not None:
            return self._read
        times, name = self.times, self.name
        if labels := self.panel_labels:
            self._read = self._of_panel(labels).checked(name, partial(labels.row_name, name))
        else:
            self._read = stamps_by_track(times, name) if self.by_track else read_stamps(times, name, self.may_stay_lazy)
        return self._read

    def onto(self, stream: Stream) -> Stream:
        """The stream with these stamps, and without any row that has neither a time nor a value."""
        try:
            stamps = self.read()
        except MissingTime:
            by_track = self.by_track or is_track_list(self.times, None) or np.ndim(self.times) == 2
            if self.panel_labels:
                stamps = self._of_panel(self.panel_labels)
                given = [stamps.picked(itemgetter(i)) for i in range(len(stamps.values))]
            else:
                given = [Stamps.of(each, self.name) for each in (self.times if by_track else [self.times])]
            stream, kept = without_empty_rows(stream, given, self.name)
            stamps = RowTimes(kept if by_track else kept[0], by_track, self.name).read()
        return stream.with_stamps(stamps, self.name)
