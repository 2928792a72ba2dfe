experiments:
  karate:
    model: model.py
    observed: friendships.csv
