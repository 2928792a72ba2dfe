experiments:
  trees:
    model: model.py
    observed: { file: oranges.csv, columns: [circumference], by: tree }
  orchard:
    model: population.py
    observed: { file: oranges.csv, columns: [circumference], by: tree, conditions: [age] }
