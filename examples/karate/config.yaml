defaults:
  effort: 4 # a real network is hard to learn

experiments:
  karate:
    model: model.py
    observed: friendships.csv
