"""A PI controller that takes the inputs in their order of use. Edit it freely."""

from numpy.typing import ArrayLike

from splitbench import Controller, Problem, Sample


class MyPI(Controller):
    sees = "feedback"  # or "disturbance" for now.disturbances, or "forecast" for now.forecast
    tunable = {"gain": (0.1, 10.0), "reset_rate": (0.1, 10.0)}  # what `splitbench tune` varies

    # Arguments after `problem` are settings. These two scale the SIMC tuning of the plant.
    def __init__(self, problem: Problem, gain: float = 1.0, reset_rate: float = 1.0) -> None:
        super().__init__(problem)
        self.kp = gain * float(min(problem.gains * [pi.gain for pi in problem.tunings]))
        self.ki = reset_rate * self.kp / max(pi.integral_time for pi in problem.tunings)
        self.lowest, self.highest = problem.reach

    def reset(self) -> None:  # called before every run
        self.integral = 0.0

    def step(self, now: Sample) -> ArrayLike:
        demand = self.kp * now.error + self.integral  # the change wanted in the output
        if self.lowest < demand < self.highest or demand * now.error < 0:  # else it would wind up
            self.integral += self.ki * now.error * self.problem.sample_time
        return self.problem.allocate(demand)  # a value for each input, within its limits
