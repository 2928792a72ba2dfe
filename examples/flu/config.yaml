experiments:
  flu:
    model: model.py
    observed: in_bed.csv
    unobserved: [infected, next_week]
