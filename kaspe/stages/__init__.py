"""The stages: each is a function that reads its input files, calls the method, and writes one file.

`stage.py` says how a stage gets its arguments, and `files.py` what each file holds. The rules in
`workflow/rules/` chain the stages, and so does `kaspe/notebook/chain.py` for `kaspe.infer`.
"""
