"""What every algorithm shares: the record of designs, the steps that change it, and the public calls."""
