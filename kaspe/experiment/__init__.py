"""An experiment, as the rules and `kaspe.infer` both need to know it before its stages run.

`problem.py` tries the user's code on the data. `course.py` then asks the store which rounds to
simulate, at one budget or at several. A stage runs at a `Place` of such an attempt, and there
`settings.py` has its settings, and `upstream.py` the files that it can read.
"""
