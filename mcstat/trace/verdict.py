"""What `Trace.check` returns."""

from collections.abc import Iterable
from typing import Any, NoReturn, Self

import attrs


class Finding(str):
    """A few sentences on what was seen and what to try.

    `kind` names the check, `columns` lists every column concerned, worst first, and `serious` says
    whether the draws should be distrusted for it.
    """

    kind: str
    columns: tuple[str, ...]
    serious: bool

    def __new__(cls, message: str, kind: str, columns: Iterable[str] = (), serious: bool = True) -> Self:
        finding = super().__new__(cls, message)
        vars(finding).update(kind=kind, columns=tuple(columns), serious=serious)
        return finding

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.kind, self.columns, self.serious)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise attrs.exceptions.FrozenInstanceError


@attrs.frozen(repr=False)
class Verdict:
    """Whether the draws can be trusted, and the findings behind that, serious ones first.

    >>> verdict = Verdict((Finding("k is constant.", "constant", ["k"], serious=False),))
    >>> verdict.ok
    True
    >>> verdict
    The draws passed every check.
    - Note: k is constant.
    """

    findings: tuple[Finding, ...] = ()

    @property
    def ok(self) -> bool:
        """True if no finding is serious."""
        return not any(finding.serious for finding in self.findings)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        heading = "The draws passed every check." if self.ok else "The draws should not be trusted yet."
        lines = (f"- {'' if finding.serious else 'Note: '}{finding}" for finding in self.findings)
        return "\n".join([heading, *lines])
