"""Which results a front leaves out for reasons that a reader might not expect."""

from ..core.evaluations import counted
from ..core.optimizer import Optimizer


def omissions(optimizer: Optimizer) -> str:
    """A sentence, or nothing. Results that break a limit are counted only once the problem has been changed."""
    history, progress = optimizer.history, optimizer.progress
    done = history[history.status == "done"]
    allowed = optimizer.problem.space.allows(done.X)
    counts = {
        "beyond the bounds or rules": int((~allowed).sum()),
        "beyond a limit": int((allowed & ~done.feasible).sum()) if progress.changes else 0,
        "withdrawn": progress.withdrawn,
        "shelved by a change of the problem": progress.shelved,
    }
    parts = [f"{counted(count, 'result')} {what}" for what, count in counts.items() if count]
    return f"Left out: {', '.join(parts)}." if parts else ""
