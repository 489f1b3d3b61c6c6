"""Filter schedules: the search for the best, scored against a known signal on unseen data."""

from .scoring import Task, recorded_task, simulated_task
from .study import ScheduleResult, optimise_schedule

__all__ = ["ScheduleResult", "Task", "optimise_schedule", "recorded_task", "simulated_task"]
