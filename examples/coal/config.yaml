experiments:
  coal:
    model: model.py
    observed: { file: disasters.csv, missing: skip }
