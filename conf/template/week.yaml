# This week's figures, for task=replan. They are synthetic. Paths are relative to this file.
format: 3
date: 2027-04-05
volumes: {Upper: 87.3, Lower: 70%}          # or a level, such as 412.5 m, for a dam with an `elevation`
past_flows: [21, 25, 30]                    # the whole valley's in the last stages, which give the regime
inflows: {file: ensemble.csv, unit: m3/s}   # one trace, or members
prices: {file: forward.csv}
outages:
  - {name: Upper, from: 2027-04-12, to: 2027-04-25, available: 0.5}
