# The population of the United States from 1790 to 1970, from its census, as in R's data set `uspop`.
defaults:
  observed: { file: census.csv, columns: [millions] }
experiments:
  logistic: { model: logistic.py }
  gompertz: { model: gompertz.py }
comparisons:
  growth: [logistic, gompertz]
