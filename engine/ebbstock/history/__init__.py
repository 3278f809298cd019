"""A transaction log, read once: cleaning, estimates and replay."""
