experiments:
  decisions:
    model: model.py
    observed: { file: decisions.csv, columns: [rt, correct], by: subject, conditions: [coherence] }
