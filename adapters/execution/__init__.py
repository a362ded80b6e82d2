"""The loop that keeps workers busy, and one back end for each way to run a job."""
