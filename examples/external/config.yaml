# First build the simulator: cc -O2 -o simulate simulate.c -lm
experiments:
  decay:
    model: model.py
    simulator: { command: [./simulate], timeout: 60 }
    observed: [7.5, 5.2, 4.4, 3.1, 1.9, 1.8, 1.5, 0.7] # made up, near start 10 and rate 0.3
    simulations: 20000
