"""Which results a front leaves out and what else about it a reader might not expect."""

from ..core.display import counted, listed
from ..core.estimates import LEAST_RESULTS
from ..core.evaluations import at_truth, of_interest
from ..core.search import Search


def omissions(search: Search) -> str:
    """Results that break a limit are counted only once the problem has been changed."""
    done, progress = at_truth(search.estimates), search.progress
    problem = done.problem
    allowed = problem.space.allows(done.X)
    misses = ~of_interest(done[done.feasible])
    counts = {
        "beyond the bounds or rules": int((~allowed).sum()),
        "beyond a limit": int((allowed & ~done.feasible).sum()) if progress.changes else 0,
        "beyond a threshold": int(misses.sum()) if not misses.all() else 0,
        "withdrawn": progress.withdrawn,
        "outdated": progress.outdated,
    }
    parts = [f"{counted(count, 'result')} {what}" for what, count in counts.items() if count]
    sentences = [f"Left out: {', '.join(parts)}."] if parts else []
    if len(misses) and misses.all():
        sentences.append("No feasible design meets the thresholds yet, so the front is of those that miss them.")
    if problem.noisy_names and len(done):
        names = " and ".join(problem.noisy_names)
        estimated = f"The values of {names} are estimates from all results together, with 95% intervals."
        sentences.append(estimated if len(done) >= LEAST_RESULTS else f"There are too few results to estimate {names}.")
    if doubted := [f"trial {id}" for id in search.unconfirmed.ids]:
        sentences.append(f"A wild value of {listed(doubted)} is not believed until one more evaluation repeats it.")
    return " ".join(sentences)
