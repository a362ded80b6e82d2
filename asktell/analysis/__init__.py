"""What can be learnt from results, without changing the search."""
