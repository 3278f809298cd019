"""What a policy says to do with the stock that there is."""

import numpy as np

from ebbstock.arrays import Floats


def order_now(position: Floats, s: Floats, q: Floats, pack: Floats, least: Floats) -> Floats:
    """Enough multiples of q to lift the position above s. Without a policy, just what customers wait for."""
    step = np.where(pack > 0, pack, 1.0)
    waiting = np.ceil(np.fmax(-position, least) / step - 1e-9) * step * (position < -1e-9)
    ordered: Floats = np.where(np.isnan(q), waiting + 0.0, np.maximum(np.floor((s - position) / q + 1e-9) + 1, 0) * q)
    return ordered


def dispose_now(position: Floats, on_hand: Floats, down_to: Floats, keep: Floats) -> Floats:
    return np.where(position > keep, np.maximum(np.floor(np.minimum(position - down_to, on_hand)), 0), 0.0)
