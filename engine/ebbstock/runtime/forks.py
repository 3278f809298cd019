"""Refuse to compute in a forked child, which has JAX's thread pools without their threads and would wait for ever."""

import os
import sys

from ebbstock.errors import EbbstockError

_jax_started = _threads_lost = False


def _note_fork() -> None:
    global _threads_lost
    # The host program may have started JAX itself. Only JAX's internals can tell, so they may be missing.
    started_by_host = getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None)
    _threads_lost = _jax_started or bool(started_by_host)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def claim_jax() -> None:
    global _jax_started
    if _threads_lost:
        raise EbbstockError(
            "This process was forked from one that had already used JAX, whose threads do not survive a fork. "
            'Start processes with multiprocessing.get_context("spawn"), or use threads.'
        )
    _jax_started = True
