# The Waitaki alone, as one owner who sells at a market price: four lakes and eight plants of new_zealand.yaml.
# Figures: EPOC-NZ/JADE.jl's test data (MPL-2.0), Electric Power Optimization Centre, University of Auckland.
# Observed: the inflows of 1970-2009. Synthetic: the prices, and how they fall with what is sold.
# Assumed: the starting volumes, the penalties, the interest, and spill routes without limit. It is a study model.
format: 4
model: network
name: waitaki
currency: NZD
horizon: {start: 2027-01-01, stages: 12, step: month, repeat: true}
interest: 0.08
inflows: {file: new_zealand_flows.csv, unit: m3/s, memory: indices, columns: {Pukaki Ohau canal junction: null, Lake Ruataniwha: null, Ohau BC canal: null, Tekapo canal tail: null, Tekapo canal head: null, Waitaki tail: null, Lake Scott: null}}
blocks: {peak: 0.4, offpeak: 0.6}
lakes:
  - {name: Lake Benmore, capacity: 423.5, initial: 254}
  - {name: Lake Ohau, capacity: 57.2, initial: 34, spill_to: Lake Ruataniwha}
  - {name: Lake Pukaki, capacity: 2425.4, initial: 1455, spill_to: Lake Benmore}
  - {name: Lake Tekapo, capacity: 823.2, initial: 494, spill_to: Lake Scott}
junctions:
  - {name: Lake Aviemore}
  - {name: Lake Waitaki}
  - {name: Pukaki Ohau canal junction, spill_to: Lake Benmore}
  - {name: Lake Ruataniwha, spill_to: Lake Benmore}
  - {name: Ohau BC canal}
  - {name: Tekapo canal tail, spill_to: Lake Benmore}
  - {name: Tekapo canal head, spill_to: Lake Benmore}
  - {name: Waitaki tail}
  - {name: Lake Scott, spill_to: Lake Benmore}
waterways:
  - {name: Aviemore, from: Lake Aviemore, to: Lake Waitaki, max_flow: 702.8, power: 230.2, bus: South}
  - {name: Benmore, from: Lake Benmore, to: Lake Aviemore, max_flow: 662.7, power: 540.4, bus: South}
  - {name: Ohau A, from: Pukaki Ohau canal junction, to: Lake Ruataniwha, max_flow: 528.0, power: 264.2, bus: South}
  - {name: Ohau B, from: Lake Ruataniwha, to: Ohau BC canal, max_flow: 528.8, power: 212.2, bus: South}
  - {name: Ohau C, from: Ohau BC canal, to: Lake Benmore, max_flow: 531.7, power: 212.2, bus: South}
  - {name: Tekapo B, from: Tekapo canal tail, to: Lake Pukaki, max_flow: 130.0, power: 160.1, bus: South}
  - {name: Tekapo A, from: Lake Tekapo, to: Tekapo canal head, max_flow: 109.2, power: 25.1, bus: South}
  - {name: Waitaki, from: Lake Waitaki, to: Waitaki tail, max_flow: 629.5, power: 105.0, bus: South}
  - {name: Scott to Tekapo canal head, from: Lake Scott, to: Tekapo canal head}
  - {name: Tekapo canal head to Tekapo canal tail, from: Tekapo canal head, to: Tekapo canal tail, max_flow: 131.0}
  - {name: Pukaki to Pukaki Ohau canal junction, from: Lake Pukaki, to: Pukaki Ohau canal junction, max_flow: 560.0}
  - {name: Ohau to Pukaki Ohau canal junction, from: Lake Ohau, to: Pukaki Ohau canal junction, max_flow: 200.0}
  - {name: Ohau to Ruataniwha, from: Lake Ohau, to: Lake Ruataniwha, min_flow: 8.0, shortfall_penalty: 350000}
  - {name: Waitaki tail to sea, from: Waitaki tail, to: sea, min_flow: 150.0, shortfall_penalty: 350000}
buses:
  - {name: South}
markets:
  - name: Spot
    bus: South
    price:
      peak: [67, 75, 88, 102, 115, 123, 123, 115, 102, 88, 75, 67]
      offpeak: [43, 47, 55, 65, 73, 77, 77, 73, 65, 55, 47, 43]
    sell: [[900, 1], [450, 0.8], [450, 0.5]]
