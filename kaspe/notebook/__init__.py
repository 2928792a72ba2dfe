"""Run the stages one after another in this process, for `kaspe.infer` and its relatives."""
