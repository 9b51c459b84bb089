"""What `check` and `check_backend` return."""

from dataclasses import dataclass, field


@dataclass(frozen=True, repr=False)
class Report:
    """The outcome of a check. It prints as a short table, and is true when nothing failed.

    `failures` holds one sentence for each broken condition, with the place and a remedy.
    `constants` maps the name of each measured quantity to its value.
    """

    failures: list[str] = field(default_factory=list)
    constants: dict[str, float] = field(default_factory=dict)
    title: str = "Check"

    @property
    def ok(self) -> bool:
        """Whether every condition holds."""
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        width = max(map(len, self.constants), default=0)
        lines = [f"{self.title}: {'ok' if self.ok else f'{len(self.failures)} failed'}"]
        lines += [f"  {name:<{width}}  {value:.4g}" for name, value in self.constants.items()]
        lines += [f"  FAILED {failure}" for failure in self.failures]
        return "\n".join(lines)
