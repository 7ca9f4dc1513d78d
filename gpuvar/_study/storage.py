"""The stored form of a study, for checkpoints and results alike. docs/studies.md describes it."""

from __future__ import annotations

import base64
import hashlib
import json
import os
from typing import Any, BinaryIO

import numpy as np

from .design import Design, State
from .tally import Tally

FORMAT, FORMAT_VERSION = "gpuvar-study", 1


class StorageError(ValueError):
    """A checkpoint or a saved result cannot be used. The file has not been changed."""


def _text(array: np.ndarray) -> str:
    return base64.b64encode(array.astype("<f8").tobytes()).decode()


def _array(text: str, shape: tuple[int, ...]) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(shape).astype(np.float64)


def _checksum(study: Any) -> str:
    canonical = json.dumps(study, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def encode(state: State) -> bytes:
    design = state.design
    study = {
        "gpuvar": state.version,
        "backends": state.backends,
        "seconds": state.seconds,
        "processes": design.processes,
        "n": design.lengths,
        "methods": design.methods,
        "levels": design.levels,
        "seed": design.seed,
        "replications": state.replications,
        "shard": state.shard,
        "block": design.block,
        "targets": _text(design.targets),
        "probe": None if design.probe is None else _text(design.probe),
        "nodes": [[*key, _text(state.tally.nodes[key])] for key in sorted(state.tally.nodes)],
    }
    whole = {"format": FORMAT, "version": FORMAT_VERSION, "sha256": _checksum(study)}
    return (json.dumps(whole | {"study": study}) + "\n").encode()


def _state(study: dict[str, Any]) -> State:
    labels: Any = [tuple(study[key]) for key in ("processes", "n", "methods", "levels")]
    cells = tuple(map(len, labels[:3]))
    probe = None if study["probe"] is None else _array(study["probe"], (*cells, 2))
    targets = _array(study["targets"], cells)
    processes, lengths, methods, levels = labels
    design = Design(
        processes, lengths, methods, levels, study["seed"], study["block"], targets, probe
    )
    nodes = {(start, stop): _array(text, design.node_shape) for start, stop, text in study["nodes"]}
    number, count = study["shard"]
    provenance = tuple(study["backends"]), study["gpuvar"], study["seconds"]
    return State(
        design, study["replications"], (number, count), Tally(design.block, nodes), *provenance
    )


def decode(file: BinaryIO, path: str | os.PathLike[str]) -> State:
    opening, name = file.read(256), os.fspath(path)
    expected = json.dumps({"format": FORMAT}).encode()[:-1]
    if not (FORMAT.encode() in opening.replace(b"\0", b"") or expected.startswith(opening)):
        raise StorageError(f"{name} is not a gpuvar study file")
    try:
        whole = json.loads(opening + file.read())
        version = int(whole["version"])
        if version == FORMAT_VERSION and whole["sha256"] == _checksum(whole["study"]):
            return _state(whole["study"])
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise StorageError(f"{name} is truncated or damaged") from None
    if version > FORMAT_VERSION:
        raise StorageError(
            f"{name} is in a newer format (version {version}; this gpuvar reads up to "
            f"{FORMAT_VERSION}): upgrade gpuvar"
        )
    raise StorageError(f"{name} is damaged: its checksum or format version is wrong")
