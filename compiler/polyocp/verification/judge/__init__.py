"""Holds a solution against the spec as the user wrote it, in the user's own units.

Both engines, the reference and the rollout start from one lowered form, and so agree on any mistake
made before it. This folder therefore imports none of polyocp's code, and repeats some on purpose.
"""

from polyocp.verification.judge.claims import Errors, Plan, Source, Typical
from polyocp.verification.judge.judging import Judge

__all__ = ["Errors", "Judge", "Plan", "Source", "Typical"]
