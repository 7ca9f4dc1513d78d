"""The stored form of a study, for checkpoints and results alike. docs/studies.md describes it."""

from __future__ import annotations

import base64
import dataclasses
import hashlib
import json
import os
from typing import Any, BinaryIO

import numpy as np

from .._utils.params import Setting
from .design import Design, Identity, InFormat1, Labels, State
from .moments import MomentTree

FORMAT, FORMAT_VERSION = "gpuvar-study", 2


class StorageError(ValueError):
    """A checkpoint or a saved result cannot be used. The file has not been changed.

    Examples
    --------
    >>> import gpuvar as gv
    >>> first = gv.study(gv.AR(0.8), gv.Cosine(), n=50, replications=5000, seed=1, shard=(1, 2))
    >>> try:
    ...     gv.merge([first])
    ... except gv.StorageError as error:
    ...     print(error)
    missing shard 2/2
    """


def _text(array: np.ndarray) -> str:
    return base64.b64encode(array.astype("<f8").tobytes()).decode()


def _array(text: str, shape: tuple[int, ...]) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(shape).astype(np.float64)


def _checksum(study: Any) -> str:
    canonical = json.dumps(study, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def encode(state: State) -> bytes:
    design, probe = state.design, state.design.probe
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
        "probe": None if probe is None else {"shape": probe.shape, "values": _text(probe)},
        "identity": design.identity and dataclasses.asdict(design.identity),
        "settings": design.settings,
        "nodes": [[*key, _text(state.tally.nodes[key])] for key in sorted(state.tally.nodes)],
    }
    whole = {"format": FORMAT, "version": FORMAT_VERSION, "sha256": _checksum(study)}
    return (json.dumps(whole | {"study": study}) + "\n").encode()


def _from_format_1(study: dict[str, Any]) -> dict[str, Any]:
    """It had no identity or settings, a probe of two figures, and no moments of the score."""
    cells = [len(study[key]) for key in ("processes", "n", "methods")]
    probe = study["probe"] and {"shape": [*cells, 1, 2], "values": study["probe"]}
    nodes = []
    for start, stop, text in study["nodes"]:
        moments = np.pad(_array(text, (-1, 14)), [(0, 0), (0, 2)], constant_values=np.nan)
        nodes.append([start, stop, _text(moments)])
    return study | {"probe": probe, "identity": None, "settings": None, "nodes": nodes}


def _identity(stored: dict[str, Any]) -> Identity:
    former = stored["in_format_1"]
    return Identity(
        tuple(stored["means"]),
        tuple(stored["batches"]),
        tuple(stored["revisions"]),
        InFormat1(tuple(former["processes"]), tuple(former["methods"]), former["fault"]),
        Labels(tuple(stored["spelled"]["processes"]), tuple(stored["spelled"]["methods"])),
        tuple(stored["digests"]),
    )


def _state(study: dict[str, Any]) -> State:
    probe, settings = study["probe"], study["settings"]
    design = Design(
        tuple(study["processes"]),
        tuple(study["n"]),
        tuple(study["methods"]),
        tuple(study["levels"]),
        study["seed"],
        study["block"],
        _array(study["targets"], tuple(len(study[key]) for key in ("processes", "n", "methods"))),
        probe and _array(probe["values"], probe["shape"]),
        study["identity"] and _identity(study["identity"]),
        settings and tuple(tuple(Setting(*each) for each in own) for own in settings),
    )
    nodes = {(start, stop): _array(text, design.node_shape) for start, stop, text in study["nodes"]}
    number, count = study["shard"]
    provenance = tuple(study["backends"]), study["gpuvar"], study["seconds"]
    state = State(
        design, study["replications"], (number, count), MomentTree(design.block, nodes), *provenance
    )
    edges = [state.span[0], *(edge for key in sorted(nodes) for edge in key), state.span[1]]
    if not 1 <= number <= count or edges != sorted(edges):
        raise ValueError("its replications overlap, or lie outside its shard")
    return state


def decode(file: BinaryIO, path: str | os.PathLike[str]) -> State:
    opening, name = file.read(256), os.fspath(path)
    expected = json.dumps({"format": FORMAT}).encode()[:-1]
    if not (FORMAT.encode() in opening.replace(b"\0", b"") or expected.startswith(opening)):
        raise StorageError(f"{name} is not a gpuvar study file")
    try:
        whole = json.loads(opening + file.read())
        version = int(whole["version"])
        if 1 <= version <= FORMAT_VERSION and whole["sha256"] == _checksum(whole["study"]):
            return _state(_from_format_1(whole["study"]) if version == 1 else whole["study"])
    except (ValueError, KeyError, TypeError, ArithmeticError, RecursionError):
        raise StorageError(f"{name} is truncated or damaged") from None
    if version > FORMAT_VERSION:
        raise StorageError(
            f"{name} is in a newer format (version {version}; this gpuvar reads up to "
            f"{FORMAT_VERSION}): upgrade gpuvar"
        )
    raise StorageError(f"{name} is damaged: its checksum or format version is wrong")
