"""CPU time of the three designs for a row of actuators, against its width. The target is 5 s for 200 zones."""

import time

from autotuner.design.problem import Problem
from autotuner.design.row import Row, design_row
from autotuner.design.tuning import warm_up
from autotuner.model.block import Block
from autotuner.model.goal import Goal, Intervals
from autotuner.model.plant import Plant
from autotuner.model.profile import Profile

PROFILE = Profile((1, 0.2, -0.1, -0.1, 0.02, 0, 0, 0, 0, 0), (0, 0.03, 0.02, 0.02, *[0.005] * 6))
GOAL = Goal(ms=1.6, uncertainty=Intervals(gain=0.1, lag=0.3, delay=0.2))

if __name__ == "__main__":
    warm_up()
    print("zones  law    seconds  designs")
    for law in ("pid", "smith"):
        for zones in (20, 200, 1000):
            row = Row(Problem(Plant.first_order(1, 30, 40), Block(5), GOAL), PROFILE, zones, (3, 11), law=law)
            began = time.process_time()
            made = [kind for kind, design in design_row(row).items() if not isinstance(design, str)]
            print(f"{zones:5}  {law:5}  {time.process_time() - began:7.2f}  {', '.join(made)}")
