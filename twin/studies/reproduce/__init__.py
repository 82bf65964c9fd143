"""The results of Hloušek, Dudka, Straka and Ježek, Phys. Rev. Lett. 123, 153604 (2019), made by the twin."""

from twin.studies.reproduce.study import Reproduction, reproduce

__all__ = ["Reproduction", "reproduce"]
