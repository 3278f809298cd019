"""Steps towards the zero of a falling function, for many rows at once."""

from typing import NamedTuple

import numpy as np

from ebbstock.arrays import Floats, Indices, Mask

_CLOSED = 1e-7


class Bracket(NamedTuple):
    low: Floats
    high: Floats
    scale: Floats
    stride: Floats  # the longest step while one side is open
    last: Floats
    last_miss: Floats

    @classmethod
    def around(cls, scale: Floats) -> "Bracket":
        return cls(-np.inf * scale, np.inf * scale, scale, 2 * scale, np.nan * scale, np.nan * scale)

    def next(self, rows: Indices, x: Floats, miss: Floats, slope: Floats) -> Floats:
        """A secant step, or one along `slope` at first. One that leaves the bracket or gains little bisects it."""
        self.low[rows[miss > 0]], self.high[rows[miss <= 0]] = x[miss > 0], x[miss <= 0]
        low, high, stride = self.low[rows], self.high[rows], self.stride[rows]
        secant = (miss - self.last_miss[rows]) / (x - self.last[rows])
        step = miss / np.maximum(-np.where(secant < 0, secant, slope), 1e-300)
        # Where the function is level, the slope says nothing, and each step is at least twice the last.
        level = np.abs(miss) > 0.7 * np.abs(self.last_miss[rows])
        step = np.where(level, np.sign(miss) * np.fmax(np.abs(step), 2 * np.abs(x - self.last[rows])), step)
        aim = x + np.clip(step, -stride, stride)
        stalling = level & np.isfinite(high - low)
        self.stride[rows], self.last[rows], self.last_miss[rows] = 2 * stride, x, miss
        otherwise = np.where(np.isfinite(high - low), (low + high) / 2, x + np.sign(miss) * stride)
        return np.where((aim > low) & (aim < high) & ~stalling, aim, otherwise)

    def is_closed(self, rows: Indices) -> Mask:
        return self.high[rows] - self.low[rows] < _CLOSED * self.scale[rows]
