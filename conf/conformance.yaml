# Synthetic: the problems of headrace.conformance, one for each feature. The optima are by plain enumeration.
valley:
  volume_step: 1
  dams:
    - {name: up, downstream: low, capacity: 4, initial: 3, turbine: {max: 2}, energy: 2}
    - {name: low, capacity: 2, initial: 1, turbine: {max: 4}}
  stages:
    - {price: 5, outcomes: [{inflow: [0, 0]}, {inflow: [3, 1]}]}
    - {price: 30, outcomes: [{inflow: [0, 1]}, {inflow: [2, 0]}]}
hydrothermal:
  volume_step: 1
  unserved_cost: 10
  reservoirs: [{name: lake, capacity: 1, initial: 1, max_output: 3, spill_cost: 5}]
  stages: [{demand: 1, outcomes: [{inflow: [0]}, {inflow: [3]}]}]
features:
  regimes:
    optimum: 271.6
    file:
      regimes: [dry, wet]
      initial_regime: wet
      stages:
        - price: 5
          outcomes: &weather
            - {inflow: [0, 0], probability: {dry: 0.9, wet: 0.1}, next: dry}
            - {inflow: [3, 1], probability: {dry: 0.1, wet: 0.9}, next: wet}
        - {price: 30, outcomes: *weather}
  discount: {optimum: 140, file: {discount: 0.5}}
  repeat: {optimum: 529.638204, file: {discount: 0.8, repeat: true}}
  risk: {optimum: 255, file: {risk: {weight: 0.5, tail: 0.5}}}
  heads: {optimum: 346.875, settings: {dams: {up: {head: {rated: 10, curve: [[0, 10], [4, 20]]}}}}}
  hours:
    optimum: 237
    settings: {dams: {low: {peaking: true}}}
    file:
      stages: [{price: 30, profile: [1.8, 0.2], outcomes: [{inflow: [0, 0]}, {inflow: [3, 1]}]}]
  pumps: {optimum: 269.5, settings: {dams: {low: {pump: {max: 2, energy: 1.2}, initial: 0, turbine: {max: 6}}}}}
  gates: {optimum: 267.5, settings: {dams: {up: {gate: 2}}}}
  withdrawals: {optimum: 225, settings: {dams: {up: {withdrawal: 1, withdrawal_penalty: 9}}}}
  # By hand: the wet outcome has two units too many, which cost 2 each as surplus.
  surplus: {optimum: -2, model: hydrothermal, file: {surplus_cost: 2}}
