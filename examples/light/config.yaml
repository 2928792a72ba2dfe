defaults:
  model: model.py
  observed: { file: passage.csv, columns: [excess] }
  simulations: 20000

experiments:
  as_written: {}
  robust:
    robust: true
