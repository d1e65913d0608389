"""Which earlier result goes into each input of a step, and what to change if none fits."""

from dataclasses import dataclass
from typing import Any

from msw_flow.engine.kinds import SHARED_KINDS
from msw_flow.engine.registry import find_stage, stage_names
from msw_flow.engine.stage import Stage
from msw_flow.errors import ConfigError, suggest
from msw_flow.workflow.model import INPUT, Step


@dataclass(frozen=True)
class Wiring:
    """The inputs of the step `name`. A `ConfigError` has the role at fault as its key."""

    name: str
    stage: Stage
    earlier: dict[str, Step]

    def sources(self, named: dict[str, Any]) -> tuple[str | None, ...]:
        """The id of each input. One that is not named is the latest earlier result that fits."""
        sources: dict[str, str | None] = {}
        for role, kind in self.stage.takes.items():
            first = next(iter(sources.values()), None)
            fitting = self._of_kind(kind)
            alike = [name for name in fitting if self._go_together(first, name)]
            source = named.get(role, next(reversed(alike or fitting), None))
            if source is None and role not in self.stage.optional:
                raise ConfigError(self._lacking(role, fitting))
            if source is not None:
                self._check_kind(role, source)
                if not self._go_together(first, source):
                    raise ConfigError(self._mismatch(str(first), role, source, alike), role)
            sources[role] = source
        return tuple(sources.values())

    @property
    def _title(self) -> str:
        return self.stage.name if self.name == self.stage.name else f"{self.stage.name} (id '{self.name}')"

    def _kind(self, name: str) -> str:
        return "spectra" if name == INPUT else self.earlier[name].stage.gives

    def _of_kind(self, kind: str) -> list[str]:
        return [name for name in (INPUT, *self.earlier) if self._kind(name) == kind]

    def _pooled_by(self, name: str) -> Step | None:
        """The step that gathered the batch into what this result is made from."""
        if name == INPUT:
            return None
        step = self.earlier[name]
        return step if step.stage.reduction else self._pooled_by(step.source)

    def _go_together(self, first: str | None, other: str) -> bool:
        if first is None or self._kind(other) in SHARED_KINDS:
            return True
        return (self._pooled_by(first) is None) == (self._pooled_by(other) is None)

    def _makers(self, kind: str) -> str:
        """The stages that give a kind without needing it already."""
        stages = []
        for name in stage_names():
            try:
                stages.append(find_stage(name))
            except ConfigError:  # A broken plugin is no reason to withhold the advice.
                continue
        names = [stage.name for stage in stages if stage.gives == kind and kind not in stage.takes.values()]
        return " or ".join(names) or f"a stage that gives {kind}"

    def _lacking(self, role: str, fitting: list[str]) -> str:
        kind = self.stage.takes[role]
        if fitting:
            return f"{self._title} cannot do without {kind}. Write input: {{{role}: {fitting[-1]}}}."
        remedy = f"Put {self._makers(kind)} before it."
        return f"{self._title} needs {kind}, and no earlier stage gives that. {remedy}"

    def _check_kind(self, role: str, source: Any) -> None:
        ids = [INPUT, *self.earlier]
        if not isinstance(source, str) or source not in ids:
            raise ConfigError(f"No earlier stage has the id '{source}'. {suggest(source, ids)}", role)
        wanted, given = self.stage.takes[role], self._kind(source)
        if given == wanted:
            return
        if roles := [other for other, kind in self.stage.takes.items() if kind == given]:
            remedy = f"For its {roles[0]}, write input: {{{roles[0]}: {source}}}."
        elif fitting := self._of_kind(wanted):
            remedy = f"Name {' or '.join(map(repr, fitting))} instead."
        else:
            remedy = f"Put {self._makers(wanted)} before it."
        raise ConfigError(f"{self._title} needs {wanted}, and '{source}' gives {given}. {remedy}", role)

    def _origin(self, name: str) -> str:
        pooling = self._pooled_by(name)
        if pooling is None:
            return f"'{name}', which is of each input spectrum"
        return f"'{name}', which is of what {pooling.name} made of the whole batch"

    def _mismatch(self, first: str, role: str, source: str, alike: list[str]) -> str:
        first_role, kind = next(iter(self.stage.takes)), self.stage.takes[role]
        firsts = [name for name in self._of_kind(self._kind(first)) if self._go_together(name, source)]
        remedies = [f"write input: {{{role}: {alike[-1]}}}"] if alike else []
        remedies += [f"write input: {{{first_role}: {firsts[-1]}}}"] if firsts else []
        remedies += [] if alike else [f"put {self._makers(kind)} with input: {first} before it"]
        remedies += [f"leave that out with input: {{{role}: null}}"] if role in self.stage.optional else []
        return (
            f"{self._title} would take its {first_role} from {self._origin(first)}, but its {role} from "
            f"{self._origin(source)}. To make them agree, {'; or '.join(remedies)}."
        )
