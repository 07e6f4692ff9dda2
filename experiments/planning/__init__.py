"""The first stage: from a study to checked runs, sized for this machine.

`plan.py` takes these steps, and is the place to start reading:

1. `combinations.py` makes a job (`job.py`) for each routing, rule, α and choice of parameters in the study
   (`study.py`). `loads.py` chooses between declared and measured loads.
2. On packets, `slowing.py` chooses a scale or a dilation. It asks `effort.py` what this machine can carry,
   and `distortion.py` what each way would make untrue.
3. `sizing.py` chooses the length of a round, and `lengths.py` that of the run.
4. Each job gets the optimum of its phases, which makes it a task. `remarks.py` writes the user's notes.

Just before a run on packets, `configuring.py` cuts its job into what each role may know.
"""
