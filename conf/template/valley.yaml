# A valley to start from. Its dams and its two records are synthetic: replace them with your own.
# Volumes are in hm3, flows in m3/s, power in MW, prices per MWh. Paths are relative to this file.
format: 2
name: my_valley
currency: EUR

horizon: {start: 2027-01-01, stages: 12, step: month, repeat: true}  # or 52 stages of step: week
interest: 0.05  # a year; the year repeats for ever, so water left in December has its true worth
# risk: {weight: 0.5, tail: 0.2}  # to plan against the worst fifth of each month's outcomes too

inflows:
  file: flows.csv    # CSV, TSV or xlsx; hourly, daily, weekly or monthly; a column for each dam
  unit: m3/s         # or L/s, cfs, hm3
  outcomes: 10       # for each stage
  cumulative: false  # true if a column includes everything upstream
  # regimes: 1       # for independent stages; by default, as many as the record supports
  # columns: {Upper: gauge 12, Weir: null}  # where a column has another name, or a dam has no inflow
  # date_order: dmy                         # if the dates look like 01/02/2020

prices: {file: prices.csv}  # or a list, one a stage; add outcomes: 3 for random prices

# volume_step: 1  # the lattice of volumes; chosen for you if left out

dams:
  - name: Upper
    downstream: Weir
    min_volume: 20       # dead storage
    capacity: 220        # one number, or one a stage for a flood rule
    initial: 120
    turbine: {max_flow: 40, power: 60}
    # head: {curve: [[20, 150], [220, 175]]}  # [volume, metres], or {file: heads.csv}
    # peaking: true                           # runs in the dearest hours; needs hourly prices
    # pump: {max_flow: 10, power: 20}

  - name: Weir           # run-of-river: it stores nothing
    downstream: Lower
    capacity: 0
    initial: 0
    turbine: {max_flow: 45, power: 12}

  - name: Lower          # no downstream: an outlet
    capacity: 60
    initial: 30
    turbine: {max_flow: 60, power: 35}
    min_release: 12            # hm3 a stage ...
    shortfall_penalty: 30000   # ... and the cost of each hm3 short
