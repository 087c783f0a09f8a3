"""`audit --case`: every controller against the load that a recorded plant had.

- The record replaces the case's setpoint, disturbances and duration. A constant setpoint in the
  case serves if none is given. Prices, limits, availability, PWM periods, demand windows and
  `now.time` count from the start of the record.
- The case gives the inputs' limits and directions. `--limits` then says which recorded range stands
  for the case's.
- A disturbance is read from the column of its name, if there is one. The rest of the load is shown
  as the first disturbance that was not logged. What that cannot explain is `other load`, which no
  controller sees.
- For a curved valve, the record may hold the position or what was delivered. The replay takes the
  reading that fits the model clearly better, or else assumes what was delivered, and warns.
- Before the record, in gaps and outside `--when`, nothing is scored. Every controller enters each
  scored period from the recorded output.
- In manual, every controller holds the recorded inputs, and that time is scored.
- The row `recorded` is scored as the controllers are: between the samples too, and without white
  noise or the sensor's lag. So it can differ a little from the audit's own `iae`.
"""
