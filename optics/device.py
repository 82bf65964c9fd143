"""A device is a SimPy process that takes one slice from each input and passes one to each output."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]


class Cable:
    """Carries each slice to every device that listens."""

    def __init__(self, env: simpy.Environment) -> None:
        self._env = env
        self._ends: list[simpy.Store] = []

    def listen(self) -> simpy.Store:
        self._ends.append(simpy.Store(self._env))
        return self._ends[-1]

    def put(self, item: object) -> None:
        for end in self._ends:
            end.put(item)


class Stage(ABC):
    """One link of the bench."""

    @abstractmethod
    def step(self, *args: Any, **kwargs: Any) -> Any:
        """Turn one slice from each input into the output slice, or a tuple with one for each output."""

    def process(self, inputs: list[simpy.Store], outputs: list[Cable]) -> Process:
        while True:
            slices = []
            for end in inputs:
                slices.append((yield end.get()))
            result = self.step(*slices)
            for cable, item in zip(outputs, result if len(outputs) > 1 else (result,), strict=False):
                cable.put(item)
