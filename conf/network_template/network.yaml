# A network to start from. Every figure in it, and in its two CSV files, is synthetic.
# Water is in hm3 and m3/s, and power in MW and MWh. The manual's page on networks has all the keys.
format: 4
model: network
currency: EUR
horizon: {start: 2027-01-01, stages: 12, step: month, repeat: true}
interest: 0.08
inflows: {file: flows.csv, unit: m3/s}    # a column for each lake or junction that has an inflow
blocks: {peak: 0.4, night: 0.6}           # shares of a stage's hours

lakes:
  - {name: Upper, capacity: 800, initial: 500, spill_to: Lower}
  - {name: Lower, capacity: 60, initial: 30}
junctions:
  - {name: Intake, spill_to: Lower}
waterways:
  - {name: Canal, from: Upper, to: Intake, max_flow: 130}
  - {name: Station, from: Intake, to: Lower, max_flow: 130, power: 160, bus: Hills}
  - {name: Old river, from: Upper, to: Lower, min_flow: 8, shortfall_penalty: 350000}
  - {name: Dam, from: Lower, max_flow: 300, power: 105, bus: Town}

buses:
  - {name: Hills}
  - {name: Town, demand: {peak: 260, night: 140}, unserved_cost: [[0.05, 1500], [0.95, 10000]]}
lines:
  - {name: Link, from: Hills, to: Town, capacity: 150, loss: 0.02}
generators: {file: generators.csv}        # any list may be a spreadsheet
markets:
  - {name: Export, bus: Town, price: {peak: 70, night: 30}, sell: [[40, 1], [40, 0.7]]}
