"""What the Snakefile needs around the stages: input functions, a job's process, and the terminal.

`wiring.py` has what the rules name, and `session.py` the study behind it. Each rule's command is
`client.py`, which has `server.py` fork a process, and there `job.py` runs the stage.
"""
