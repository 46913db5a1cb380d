"""What a run on several loops found and did."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from autotuner.analysis.coupled.certificate import CoupledCertificate
from autotuner.design.coupled.order import GainChange
from autotuner.documents import finite
from autotuner.loop.config.coupled import Layout
from autotuner.loop.config.loop import LoopConfig
from autotuner.model.coupled import INNER, OUTER, System
from autotuner.model.coupled_estimate import CoupledEstimate
from autotuner.model.gains import Gains
from autotuner.runs.result import Kind, Result


@dataclass(frozen=True)
class CoupledResult(Result):
    """`loop` names the cascade or group. Gains, settings and samples are in `members`; `config` is that of the last."""

    layout: Layout = "group"
    description: str = ""
    members: tuple[Result, ...] = ()
    """One for each loop. A cascade's order is inner, outer."""
    model: CoupledEstimate | None = None
    other_systems: tuple[System, ...] = ()
    """The plant at other operating points, where the gains must hold as well."""
    joint_certificate: CoupledCertificate | None = None
    previous_joint_certificate: CoupledCertificate | None = None
    order: tuple[GainChange, ...] = ()
    """How the gains are to be written. A loop may come more than once."""

    @classmethod
    def begin_on(
        cls, name: str, layout: Layout, kind: Kind, method: str, loops: Sequence[LoopConfig], run: str | None = None
    ) -> Self:
        whole = cls.begin(name, kind, method, loops[-1], run)
        members = tuple(Result(whole.run, loop.name, kind, method, whole.started, loop, loop.goal) for loop in loops)
        return replace(whole, layout=layout, members=members)

    @property
    def has_gains(self) -> bool:
        return all(member.gains for member in self.members)

    @property
    def has_model(self) -> bool:
        return self.model is not None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(member.loop for member in self.members)

    @property
    def all_gains(self) -> tuple[Gains, ...]:
        return tuple(member.gains for member in self.members if member.gains)

    @property
    def all_previous(self) -> tuple[Gains, ...]:
        return tuple(member.previous for member in self.members if member.previous)

    def with_members(self, change: Callable[[int, Result], Result]) -> Self:
        return replace(self, members=tuple(change(index, member) for index, member in enumerate(self.members)))

    def summary(self) -> dict[str, Any]:
        """What each loop has is {"inner": ..., "outer": ...} for a cascade, and a list for a group."""
        members, certificate = self.members, self.joint_certificate
        own = {
            "gains": self._arranged([member.gains and member.gains.as_dict() for member in members]),
            "previous": self._arranged([member.previous and member.previous.as_dict() for member in members]),
            "model": self.model and self.model.system.plain(),
            "margins": certificate and self._arranged(certificate.margins),
            "settings": self._arranged([member.settings for member in members]),
            "certificate": certificate and certificate.model_dump(exclude={"margins", "gains"}),
            "loops": self._arranged(self.names),
            "experiments": self._arranged([member.experiment and asdict(member.experiment) for member in members]),
            "order": [self.names[write.loop] for write in self.order],
        }
        return super().summary() | {key: finite(value) for key, value in own.items()}

    def _arranged(self, values: Sequence[Any]) -> Any:
        if not all(values):
            return None
        return {"inner": values[INNER], "outer": values[OUTER]} if self.layout == "cascade" else list(values)
