"""Random streams keyed by seed, component, purpose and step, so that none disturbs another."""

import hashlib
import json

import numpy as np


def digest(*key: object) -> int:
    """Return 256 bits that depend on the key alone, in any process."""
    return int.from_bytes(hashlib.sha256(json.dumps(key).encode()).digest(), "little")


def stream(seed: int, component: str, purpose: str, step: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(digest(seed, component, purpose, step)))
