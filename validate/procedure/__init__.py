"""Running the bench: the plan, the safe use of instruments, and the journal."""
