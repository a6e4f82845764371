# The figures of the hydrothermal example in SDDP.jl's tutorial. Least expected cost: 8333.33.
format: 1
name: textbook
volume_step: 10
unserved_cost: 1000  # never paid: the plant can meet the whole demand
reservoirs:
  - {name: reservoir, capacity: 200, initial: 200, max_output: 150}
thermal:
  - {name: thermal, capacity: 150, cost: [50, 100, 150]}
stages:
  - {demand: 150, outcomes: [{inflow: [0]}, {inflow: [50]}, {inflow: [100]}]}
  - {demand: 150, outcomes: [{inflow: [0]}, {inflow: [50]}, {inflow: [100]}]}
  - {demand: 150, outcomes: [{inflow: [0]}, {inflow: [50]}, {inflow: [100]}]}
