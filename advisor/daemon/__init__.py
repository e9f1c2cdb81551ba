"""The long-running service around the core: schedule, deadlines, signals, the store and metrics."""
