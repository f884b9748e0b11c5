"""The record that every model check gives."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesfish.families.charts import Chart


@dataclass(frozen=True)
class Verdict:
    """`of` names what was checked, where one check is made of several things."""

    check: str
    value: float
    threshold: float
    verdict: Literal["pass", "warn", "fail", "skipped"]
    advice: str
    of: str = ""


def judged(
    check: str, value: float, threshold: float, passes: bool, good: str, bad: str, of: str = ""
) -> Verdict:
    return Verdict(check, value, threshold, "pass" if passes else "fail", good if passes else bad, of)


def skipped(check: str, why: str, of: str = "") -> Verdict:
    return Verdict(check, np.nan, np.nan, "skipped", why, of)


type Findings = list[Verdict | Chart]
