"""Processes and disks on each operating system. The supervisor needs these, so heavy imports wait for their use."""
