"""Two systems side by side, and whether the second is a regression."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from lm_plugin.base.errors import LmPluginError
from lm_plugin.evaluate.significance import Interval, paired_interval
from lm_plugin.evaluate.wer import Measurement, format_alignment

#: How far an error rate may rise, in percentage points, before a regression test fails.
DEFAULT_TOLERANCE = 0.1


@dataclass(frozen=True)
class Comparison:
    before: Measurement
    after: Measurement
    difference: Interval

    @staticmethod
    def of(
        before: Measurement, after: Measurement, documents: Mapping[str, str] | None = None
    ) -> Comparison:
        return Comparison(before, after, paired_interval(before, after, documents))

    def changes(self) -> dict[str, int]:
        """The errors gained by each utterance whose words changed, most gained first."""
        before, after = self.before, self.after
        gained = {
            name: after.counts[name].errors - before.counts[name].errors
            for name, alignment in after.alignments.items()
            if before.counts[name] != after.counts[name]
            or before.alignments.get(name, alignment) != alignment
        }
        return dict(sorted(gained.items(), key=lambda item: -item[1]))

    def regression(self, tolerance: float | None = None) -> str | None:
        """Why ``after`` fails as a successor to ``before``, or None if it passes."""
        tolerance = DEFAULT_TOLERANCE if tolerance is None else tolerance
        if not tolerance >= 0:
            raise LmPluginError(f"tolerance must be zero or more points, not {tolerance}")
        rise = f"{self.after.metric} rose by {self.difference.value:.2f} points"
        if self.difference.value > tolerance:
            return f"{rise}, beyond the tolerance of {tolerance:g}"
        if self.difference.excludes_zero and self.difference.low > 0:
            return f"{rise}, which is significant"
        return None

    def describe(self, shown: int = 10) -> str:
        """The difference, its interval, and the ``shown`` utterances that changed most."""
        change, changes = self.difference, self.changes()
        worse = sum(gained > 0 for gained in changes.values())
        better = sum(gained < 0 for gained in changes.values())
        lines = [
            f"{self.after.metric} {self.before.rate:.2f} -> {self.after.rate:.2f}: "
            f"{change.value:+.2f}, 95% interval [{change.low:+.2f}, {change.high:+.2f}] over "
            f"{change.units} {change.resampled}, "
            f"{'significant' if change.excludes_zero else 'not significant'}",
            f"Utterances changed: {len(changes)} ({worse} worse, {better} better)",
        ]
        # The likely cause comes first: what broke if the rate rose, what was fixed if it fell.
        ranked = list(changes.items())[:: 1 if change.value >= 0 else -1]
        for utterance, gained in ranked[:shown]:
            lines += [
                f"{utterance} ({gained:+d})",
                f"  before: {_shown(self.before, utterance)}",
                f"  after:  {_shown(self.after, utterance)}",
            ]
        if 0 < shown < len(ranked):
            lines.append(f"... and {len(ranked) - shown} more")
        return "\n".join(lines)


def _shown(system: Measurement, utterance: str) -> str:
    if utterance in system.alignments:
        return format_alignment(system.alignments[utterance])
    counts = system.counts[utterance]
    return f"{counts.insertions} ins, {counts.deletions} del, {counts.substitutions} sub"
