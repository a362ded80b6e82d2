"""Files that survive a crash: checkpoints, the journal, atomic writes and locks."""
