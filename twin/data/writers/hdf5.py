"""Photon-HDF5. Triggers are the non-photon events of the detector after the last; the truth is in /user."""

import io
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import tables
from numpy.typing import NDArray
from phconvert.hdf5 import save_photon_hdf5

from twin.data.writers import CAUSES, STAMP
from twin.version import __version__


class Writer:
    def __init__(self, path: Path, stamp: str, channels: int, period: float | None) -> None:
        self._stamp, self._channels, self._period = stamp, channels, period
        self._file = tables.open_file(str(path), "w")
        self._counts = np.zeros(channels + 1, np.int64)
        self._last = 0
        columns = {
            "photon_data/timestamps": "int64",
            "photon_data/detectors": "uint8" if channels < 256 else "uint16",
            "user/cause": "uint8",
            "user/photons": "int32",
        }
        self._arrays = [
            self._file.create_earray(
                *f"/{name}".rsplit("/", 1),
                obj=np.empty(0, kind),
                chunkshape=(1 << 15,),
                filters=tables.Filters(1, "zlib", fletcher32=True),
                createparents=True,
            )
            for name, kind in columns.items()
        ]

    def write(self, time: NDArray[Any], channel: NDArray[Any], *truth: NDArray[Any]) -> None:
        detector = np.where(channel < 0, self._channels, channel)
        for array, column in zip(self._arrays, (time, detector, *truth), strict=True):
            array.append(column)
        self._counts += np.bincount(detector, minlength=len(self._counts))
        self._last = int(time.max(initial=self._last))

    def _description(self) -> dict[str, Any]:
        roles = {f"split_ch{c + 1}": np.array([c]) for c in range(self._channels)}
        measurement: dict[str, Any] = {
            "measurement_type": "generic",
            "detectors_specs": roles | {"non_photon_id1": np.array([self._channels])},
        }
        setup: dict[str, Any] = {
            "num_pixels": self._channels,
            "num_spots": 1,
            "num_spectral_ch": 1,
            "num_polarization_ch": 1,
            "num_split_ch": self._channels,
            "modulated_excitation": False,
            "lifetime": False,
            "excitation_alternated": np.array([False]),
            "excitation_cw": np.array([not self._period]),
            "detectors": {"id": np.arange(self._channels + 1), "counts": self._counts},
        }
        if self._period:
            measurement["laser_repetition_rate"] = 1e12 / self._period
            setup["laser_repetition_rates"] = np.array([1e12 / self._period])
        return {
            "description": f"Time tags simulated by Photon Twin {__version__}",
            "acquisition_duration": self._last * 1e-12,
            "photon_data": {
                "timestamps": self._arrays[0],
                "detectors": self._arrays[1],
                "timestamps_specs": {"timestamps_unit": 1e-12},
                "measurement_specs": measurement,
            },
            "setup": setup,
            "user": {STAMP: self._stamp, "cause_names": ",".join(CAUSES)},
        }

    def close(self) -> None:
        # phconvert prints its progress, and its validation would load every tag.
        with self._file, redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            save_photon_hdf5(self._description(), h5file=self._file, validate=False, close=False)
            for name in ("filename", "filename_full"):  # They name the hidden draft.
                self._file.remove_node("/identity", name)
