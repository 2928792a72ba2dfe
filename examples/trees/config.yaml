experiments:
  trees:
    model: model.py
    observed: { file: oranges.csv, columns: [circumference], by: tree }
