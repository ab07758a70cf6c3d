"""Whether a result will print: all that is known to spoil it, as one object."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from . import words
from .words import NARROW

PRINTS, LOSES_DETAIL, FAILS = "prints", "loses_detail", "fails"
MUCH_WRONG = 0.2  # of the volume
_HELD = 0.99  # of a region's core
_OF_A_PLACE = {"loose", "lost", "sealed", "fused", "filled", "broken", "shape", "doses"}
_PINHOLE = 0.1  # voxels. A gap that narrow is a flaw of the mesh, and no channel.
_CRUMB = 0.02  # of the part. A smaller piece that comes loose is a detail.
_IN_HEADLINE, _PLACES = 3, 4
_Table = dict[str, Any]


class _Subscripted:
    """So that code can read it as it reads summary.json."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


@dataclass(frozen=True)
class Finding(_Subscripted):
    kind: str
    text: str  # a clause
    place: str | None
    remedy: str
    outcome: str = FAILS  # the best that a print can have with it


@dataclass(frozen=True)
class Verdict(_Subscripted):
    outcome: str
    headline: str
    findings: list[Finding]
    assumed: list[str]

    def table(self) -> _Table:
        return asdict(self)

    @classmethod
    def of(cls, summary: _Table) -> "Verdict":
        """The one that it holds. A summary from before there was one gets it from its figures."""
        if "verdict" not in summary:
            return judge(summary, [], [])
        stored = summary["verdict"]
        return cls(**stored | {"findings": [Finding(**finding) for finding in stored["findings"]]})

    def lines(self) -> list[str]:
        """What follows the headline: each finding with its remedy, and what was assumed."""
        told = [
            f"{words.sentence(finding.text)} {finding.remedy}".strip() for finding in self.findings
        ]
        return told + [f"Assumed: {'; '.join(self.assumed)}."] * bool(self.assumed)


def judge(summary: _Table, known: Sequence[Finding], assumed: list[str]) -> Verdict:
    """`known` are the findings that need no simulation. Only a simulated print can say yes."""
    findings = list(_of_solve(summary))
    findings = [*findings, *known, *(() if findings else _of_print(summary))]
    findings.sort(key=lambda finding: finding.outcome != FAILS)
    outcome = findings[0].outcome if findings else PRINTS
    return Verdict(outcome, _headline(outcome, findings, summary), findings, assumed)


def _headline(outcome: str, findings: list[Finding], summary: _Table) -> str:
    worst = [finding for finding in findings if finding.outcome == outcome]
    more = len(worst) - _IN_HEADLINE
    told = "; ".join(finding.text for finding in worst[:_IN_HEADLINE]) + f"; and {more} more" * (
        more > 0
    )
    if summary.get("status") == "infeasible":
        mend = f" {words.remedy(summary['remedy'])}" if summary.get("remedy") else ""
        return words.sentence(worst[0].text) + mend
    simulated = summary.get("simulated")
    if not simulated or not _OF_A_PLACE.issuperset(finding.kind for finding in findings):
        return f"It will not print as designed: {told}."
    held = (
        f"the surface stays within {words.length(simulated, 'tolerance')} over an exposure window "
        f"of {simulated['window']:.2f}"
    )
    if outcome == FAILS:
        return f"It will not print as designed: in simulation, {told}. Elsewhere {held}."
    if outcome == LOSES_DETAIL:
        return f"It prints, but loses detail: in simulation, {told}. Elsewhere {held}."
    corners = simulated["surface_error_voxels"] > 1.05 * simulated["tolerance_voxels"]
    return f"It will print: in simulation, {held}.{' Sharp edges are rounded.' * bool(corners)}"


def _of_solve(summary: _Table) -> Iterator[Finding]:
    """What leaves no patterns to judge."""
    if summary.get("status") == "infeasible":
        text = "the specification cannot be met, and that is proved"
        yield Finding("infeasible", text, None, summary["diagnosis"]["message"])
    elif not summary.get("limits_met", True):
        text = "the solve stopped before its hard limits were met"
        yield Finding("unfinished", text, None, "Resume it, or loosen them.")
    elif not summary.get("simulated"):
        text = "this result has no simulated print"
        yield Finding("not_simulated", text, None, "'sipo report' or 'sipo evaluate' makes one.")


def _of_print(summary: _Table) -> Iterator[Finding]:
    simulated = summary["simulated"]
    yield from _of_window(summary)
    if simulated.get("shape"):
        yield from _of_shape(simulated["shape"])
    for region in simulated.get("regions") or ():
        if (share := region["within_tolerance"]) < _HELD:
            wanted = words.span(region["wanted_response"])
            text = f"{1 - share:.1%} of the region that wants {wanted} misses the dose tolerance"
            yield Finding("doses", text, None, "Raise --dose-tolerance or --transition.")


def _of_window(summary: _Table) -> Iterator[Finding]:
    simulated, plan = summary["simulated"], summary.get("exposure")
    window, tolerance = (
        simulated.get("even_window", simulated["window"]),
        words.length(simulated, "tolerance"),
    )
    weak, strong = simulated.get("weakest_place"), simulated.get("strongest_place")
    place = (
        f"the part is weakest at {weak}, and other resin strongest at {strong}" if weak else None
    )
    remedy = (
        words.remedy(summary["remedy"])
        if summary.get("remedy")
        else "'sipo slice' solves for the real surface on a real printer."
        if "window" not in summary
        else "'sipo resume' may widen it."
        if summary["status"] == "stopped" and not summary.get("stalled")
        else "Raise --surface-tolerance, or print the part larger."
    )
    if window <= 1:
        text = f"no exposure keeps the surface within {tolerance} (window {window:.2f})"
        yield Finding("no_window", text, place, remedy)
    elif window < NARROW:
        text = f"the exposure window, {window:.2f}, is too narrow to hit"
        yield Finding("narrow_window", text, place, remedy)
    elif plan and "brightness" in plan and not words.is_safe(plan):
        text = f"the light comes too unevenly in {words.count(plan['turns'], 'turn')}"
        yield Finding("uneven_turns", text, None, "Raise --rpm, or dim the lamp.")


def _of_shape(shape: _Table) -> Iterator[Finding]:
    """A small feature is mere detail, unless the part comes apart, joins up or closes a channel."""
    design, printed, outcome = shape["design"], shape["print"], LOSES_DETAIL
    joins, least = printed["bodies"] < design["bodies"], shape["min_feature_voxels"] or 1e9
    for fault in shape["faults"]:
        held = fault.get("held", fault["width_voxels"] >= least)
        is_sealed = fault["fate"] == "sealed" and fault["width_voxels"] > _PINHOLE
        matters = held or is_sealed or (fault["fate"] == "fused" and joins)
        matters |= fault["fate"] == "loose" and fault.get("loose_share", 1) > _CRUMB
        remedy = f"Make it {'thicker' if fault['kind'] == 'wall' else 'wider'}"
        remedy += ", or print the part larger." if held else ", or lower --min-feature to hold it."
        yield Finding(
            fault["fate"],
            words.feature(fault),
            fault["place"],
            remedy,
            FAILS if matters else LOSES_DETAIL,
        )
        outcome = FAILS if matters else outcome
    if printed != design and (changes := shape.get("changes")):
        places = "; ".join(
            f"a {change['kind']} at {change['place']}" for change in changes[:_PLACES]
        )
        text = f"the print has {words.counts(printed)}, where the design has {words.counts(design)}"
        remedy = f"Mend the thin features there: {places}."
        yield Finding("shape", text, changes[0]["place"], remedy, outcome)
