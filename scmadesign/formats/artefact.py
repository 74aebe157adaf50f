"""The project's own HDF5 artefact: codewords, provenance and history."""

import contextlib
import dataclasses
import io
import json
import math
from collections.abc import Iterator

import h5py
import numpy as np

from scmadesign.codebook import Codebook, HistoryStep, Provenance
from scmadesign.errors import InputError
from scmadesign.version import VERSION

FORMAT_VERSION = 1
_TEXT_FIELDS = ("citation", "notes", "method")
_NUMERIC_COLUMNS = [item.name for item in dataclasses.fields(HistoryStep) if item.name != "stage"]


@contextlib.contextmanager
def new_hdf5(buffer: io.BytesIO) -> Iterator[h5py.File]:
    """Start an HDF5 file in memory, where a full disk cannot leave it half written."""
    with h5py.File(buffer, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["package_version"] = VERSION
        yield file


def encode_artefact(codebook: Codebook) -> bytes:
    """Return the bytes of a codebook's HDF5 file."""
    provenance = codebook.provenance
    buffer = io.BytesIO()
    with new_hdf5(buffer) as file:
        codewords = file.create_dataset("codewords", data=codebook.codewords)
        for dimension, label in zip(codewords.dims, ("user", "resource", "codeword"), strict=True):
            dimension.label = label
        file.attrs["name"] = codebook.name
        for key in _TEXT_FIELDS:
            file.attrs[key] = getattr(provenance, key)
        file.attrs["parameters"] = json.dumps(dict(provenance.parameters))
        file.attrs["design_version"] = provenance.version
        if provenance.seed is not None:
            file.attrs["seed"] = provenance.seed
        history = file.create_group("history")
        history["stage"] = np.array([step.stage for step in provenance.history], h5py.string_dtype())
        for key in _NUMERIC_COLUMNS:
            history[key] = np.array([getattr(step, key) for step in provenance.history], float)
    return buffer.getvalue()


def decode_artefact(file: h5py.File) -> Codebook:
    """Read an open artefact. Everything but /codewords is optional."""
    attributes = file.attrs
    if (version := attributes.get("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
        raise InputError(
            f"format_version {version} is newer than this release reads ({FORMAT_VERSION}): upgrade scmadesign"
        )
    if "codewords" not in file:
        raise InputError("no /codewords dataset")
    history = []
    if "history" in file:
        columns = [file["history"][key][()].tolist() for key in _NUMERIC_COLUMNS]
        for stage, *values in zip(file["history/stage"].asstr()[()], *columns, strict=True):
            history.append(HistoryStep(stage, *(None if math.isnan(value) else value for value in values)))
    provenance = Provenance(
        **{key: str(attributes.get(key, "")) for key in _TEXT_FIELDS},
        parameters=json.loads(attributes.get("parameters", "{}")),
        seed=int(attributes["seed"]) if "seed" in attributes else None,
        version=str(attributes.get("design_version", "")),
        history=tuple(history),
    )
    return Codebook(file["codewords"][()], str(attributes.get("name", "")), provenance)
