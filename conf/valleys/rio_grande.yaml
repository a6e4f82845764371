# Brazil's Rio Grande: a study model from public figures, not the operator's. Units: hm3, m3/s, MW, m, mm, EUR per MWh.
# Published by ONS/CCEE, through rjmalves/inewave: the layout, volumes, turbines and net evaporation.
# Derived from them: heads and mean areas, from the plants' polynomials; and ten outcomes a month in five regimes, fitted
# to the natural flows of 1931-2018 and moved onto the lattice.
# Derived from ENTSO-E: each month's price and profile, from France's day-ahead hours of 2019.
# Assumed: that those prices apply here; that every plant can peak, and has its rated power at its highest head; lakes
# that start 65% full, in the middle regime; and interest of 5%.
format: 2
name: rio_grande
currency: EUR
volume_step: 25
calendar: {start: 2027-01-01, step: month}
repeat: true
interest: 0.05
regimes: [very_dry, dry, usual, wet, very_wet]
initial_regime: usual
dams:
  - {name: Camargos, downstream: Itutinga, min_volume: 120, capacity: 792, initial: 545, peaking: true,
     turbine: {max_flow: 214, power: 46}, area_km2: 52.3, evaporation_mm: [0, 2, 29, 40, 51, 46, 32, 23, 24, 15, 4, 7],
     head: {curve: [[120, 13.21], [204, 16.18], [288, 18.47], [372, 20.32], [456, 21.92], [540, 23.39], [624, 24.78], [708, 26.07], [792, 27.17]]}}
  - {name: Itutinga, downstream: Funil Grande, min_volume: 11, capacity: 11, initial: 11, peaking: true,
     turbine: {max_flow: 241, power: 52}, area_km2: 1.6, evaporation_mm: [2, 5, 31, 40, 48, 44, 30, 24, 27, 19, 6, 8]}
  - {name: Funil Grande, downstream: Furnas, min_volume: 304, capacity: 304, initial: 304, peaking: true,
     turbine: {max_flow: 573, power: 180}, area_km2: 37.7, evaporation_mm: [6, 6, 31, 42, 48, 47, 33, 29, 33, 22, 10, 14]}
  - {name: Furnas, downstream: Mascarenhas de Moraes, min_volume: 5733, capacity: 22950, initial: 16933, peaking: true,
     turbine: {max_flow: 1506, power: 1216}, area_km2: 1028.2, evaporation_mm: [13, 2, 25, 40, 52, 51, 43, 42, 39, 18, 12, 27],
     head: {curve: [[5733, 76.99], [7885.1, 80.55], [10037.2, 83.45], [12189.4, 85.89], [14341.5, 88.04], [16493.6, 90.0], [18645.8, 91.82], [20797.9, 93.5], [22950, 94.99]]}}
  - {name: Mascarenhas de Moraes, downstream: Estreito, min_volume: 1540, capacity: 4040, initial: 3165, peaking: true,
     turbine: {max_flow: 1272, power: 476}, area_km2: 204.2, evaporation_mm: [12, 2, 19, 37, 49, 46, 42, 40, 38, 15, 5, 25],
     head: {curve: [[1540, 30.9], [1852.5, 32.9], [2165, 34.79], [2477.5, 36.57], [2790, 38.23], [3102.5, 39.79], [3415, 41.25], [3727.5, 42.62], [4040, 43.92]]}}
  - {name: Estreito, downstream: Jaguara, min_volume: 1423, capacity: 1423, initial: 1423, peaking: true,
     turbine: {max_flow: 1914, power: 1050}, area_km2: 46.5, evaporation_mm: [10, 5, 18, 38, 53, 52, 48, 43, 39, 15, 2, 21]}
  - {name: Jaguara, downstream: Igarapava, min_volume: 450, capacity: 450, initial: 450, peaking: true,
     turbine: {max_flow: 1076, power: 424}, area_km2: 33.9, evaporation_mm: [8, 3, 20, 44, 56, 54, 46, 44, 44, 22, 5, 26]}
  - {name: Igarapava, downstream: Volta Grande, min_volume: 480, capacity: 480, initial: 480, peaking: true,
     turbine: {max_flow: 1375, power: 210}, area_km2: 52.0, evaporation_mm: [8, 5, 24, 48, 60, 58, 51, 48, 48, 26, 7, 29]}
  - {name: Volta Grande, downstream: Porto Colombia, min_volume: 2244, capacity: 2244, initial: 2244, peaking: true,
     turbine: {max_flow: 1588, power: 380}, area_km2: 201.6, evaporation_mm: [9, 7, 24, 52, 65, 64, 54, 52, 50, 27, 5, 30]}
  - {name: Porto Colombia, downstream: Marimbondo, min_volume: 1524, capacity: 1524, initial: 1524, peaking: true,
     turbine: {max_flow: 1868, power: 320}, area_km2: 143.9, evaporation_mm: [9, 8, 27, 55, 67, 68, 57, 55, 52, 29, 6, 32]}
  - {name: Caconde, downstream: Euclides da Cunha, min_volume: 51, capacity: 555, initial: 376, peaking: true,
     turbine: {max_flow: 93, power: 80.4}, area_km2: 19.8, evaporation_mm: [18, 11, 35, 49, 60, 60, 54, 55, 47, 17, 19, 30],
     head: {curve: [[51, 73.01], [114, 80.7], [177, 86.07], [240, 90.0], [303, 93.15], [366, 95.97], [429, 98.61], [492, 101.04], [555, 102.94]]}}
  - {name: Euclides da Cunha, downstream: A. S. Oliveira, min_volume: 14, capacity: 14, initial: 14, peaking: true,
     turbine: {max_flow: 144, power: 108.8}, area_km2: 1.1, evaporation_mm: [22, 11, 25, 42, 58, 52, 47, 43, 41, 15, 7, 24]}
  - {name: A. S. Oliveira, downstream: Marimbondo, min_volume: 25, capacity: 25, initial: 25, peaking: true,
     turbine: {max_flow: 172, power: 32}, area_km2: 2.7, evaporation_mm: [22, 11, 24, 45, 60, 54, 46, 42, 42, 21, 4, 24]}
  - {name: Marimbondo, downstream: Agua Vermelha, min_volume: 890, capacity: 6150, initial: 4315, peaking: true,
     turbine: {max_flow: 2680, power: 1440}, area_km2: 296.0, evaporation_mm: [12, 11, 30, 58, 71, 72, 59, 58, 54, 27, 5, 33],
     head: {curve: [[890, 41.74], [1547.5, 46.21], [2205, 49.67], [2862.5, 52.44], [3520, 54.74], [4177.5, 56.76], [4835, 58.6], [5492.5, 60.31], [6150, 61.85]]}}
  - {name: Agua Vermelha, min_volume: 5856, capacity: 11025, initial: 9206, peaking: true,
     turbine: {max_flow: 2958, power: 1396.2}, area_km2: 524.4, evaporation_mm: [12, 16, 30, 53, 73, 74, 65, 61, 58, 23, 3, 27],
     head: {curve: [[5856, 45.38], [6502.1, 46.94], [7148.2, 48.39], [7794.4, 49.74], [8440.5, 51.0], [9086.6, 52.18], [9732.8, 53.3], [10378.9, 54.35], [11025, 55.37]]}}
stages:
  - price: 61.16
    profile: [1.374, 1.156, 1.107, 1.058, 0.982, 0.903, 0.82, 0.601]
    outcomes:
      - inflow: [125, 0, 175, 525, 150, 25, 25, 50, 100, 200, 50, 50, 0, 600, 600]
        probability: {very_dry: 0.0431, dry: 0.0033, usual: 0.0006, wet: 0.0001}
        next: very_dry
      - inflow: [625, 0, 750, 1750, 200, 25, 0, 0, 100, 350, 75, 50, 0, 325, 125]
        probability: {very_dry: 0.2175, dry: 0.0602, usual: 0.0194, wet: 0.005, very_wet: 0.0006}
        next: very_dry
      - inflow: [225, 0, 225, 1125, 225, 50, 25, 50, 125, 275, 125, 75, 0, 1450, 675]
        probability: {very_dry: 0.2664, dry: 0.1625, usual: 0.0814, wet: 0.0319, very_wet: 0.0059}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [475, 0, 725, 2275, 425, 75, 25, 75, 200, 525, 200, 125, 0, 1525, 525]
        probability: {very_dry: 0.2132, dry: 0.2208, usual: 0.1561, wet: 0.0852, very_wet: 0.0236}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [625, 0, 625, 3050, 650, 150, 75, 175, 350, 800, 225, 175, 0, 900, 1575]
        probability: {very_dry: 0.1554, dry: 0.2498, usual: 0.2424, wet: 0.1812, very_wet: 0.0743}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [700, 0, 950, 3125, 475, 75, 25, 100, 250, 550, 300, 125, 25, 1975, 1400]
        probability: {very_dry: 0.0743, dry: 0.1812, usual: 0.2426, wet: 0.2498, very_wet: 0.1554}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [925, 0, 1425, 4225, 800, 150, 50, 175, 400, 1025, 375, 300, 25, 2025, 700]
        probability: {very_dry: 0.0236, dry: 0.0852, usual: 0.1561, wet: 0.2208, very_wet: 0.2132}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [850, 0, 1125, 4475, 550, 200, 75, 225, 500, 1300, 350, 175, 0, 2650, 725]
        probability: {very_dry: 0.0059, dry: 0.0319, usual: 0.0814, wet: 0.1625, very_wet: 0.2664}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [975, 0, 1525, 4475, 950, 175, 75, 225, 475, 1150, 350, 250, 0, 3400, 2300]
        probability: {very_dry: 0.0006, dry: 0.005, usual: 0.0194, wet: 0.0602, very_wet: 0.2175}
        next: very_wet
      - inflow: [975, 0, 1325, 6700, 975, 200, 50, 250, 600, 1575, 550, 350, 25, 4050, 1475]
        probability: {dry: 0.0001, usual: 0.0006, wet: 0.0033, very_wet: 0.0431}
        next: very_wet
  - price: 46.62
    profile: [1.353, 1.191, 1.098, 1.025, 0.955, 0.88, 0.822, 0.676]
    outcomes:
      - inflow: [125, 0, 225, 500, 250, 25, 0, 25, 50, 150, 50, 25, 0, 425, 200]
        probability: {very_dry: 0.0442, dry: 0.0046, usual: 0.001, wet: 0.0002}
        next: very_dry
      - inflow: [150, 0, 175, 350, 100, 25, 0, 25, 75, 175, 50, 25, 0, 550, 525]
        probability: {very_dry: 0.2149, dry: 0.0679, usual: 0.0249, wet: 0.0076, very_wet: 0.0011}
        next: very_dry
      - inflow: [225, 0, 325, 975, 300, 75, 25, 75, 200, 425, 100, 75, 0, 1175, 1050]
        probability: {very_dry: 0.2573, dry: 0.1634, usual: 0.0888, wet: 0.0391, very_wet: 0.0087}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [600, 0, 725, 2450, 300, 75, 25, 100, 225, 525, 225, 100, 0, 1225, 600]
        probability: {very_dry: 0.2069, dry: 0.2107, usual: 0.1551, wet: 0.0914, very_wet: 0.0292}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [525, 0, 800, 2175, 425, 125, 50, 150, 275, 625, 200, 150, 0, 1425, 875]
        probability: {very_dry: 0.1566, dry: 0.2365, usual: 0.2302, wet: 0.1786, very_wet: 0.0811}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [525, 0, 700, 3125, 725, 100, 50, 125, 275, 725, 300, 200, 0, 2125, 975]
        probability: {very_dry: 0.0811, dry: 0.1786, usual: 0.2302, wet: 0.2365, very_wet: 0.1566}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [550, 0, 625, 3300, 350, 175, 75, 250, 475, 1050, 275, 175, 0, 2425, 1350]
        probability: {very_dry: 0.0292, dry: 0.0914, usual: 0.1551, wet: 0.2107, very_wet: 0.2069}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [925, 0, 1275, 4125, 725, 125, 50, 150, 350, 925, 350, 250, 25, 2925, 1750]
        probability: {very_dry: 0.0087, dry: 0.0391, usual: 0.0888, wet: 0.1634, very_wet: 0.2573}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [675, 0, 725, 3875, 925, 250, 125, 300, 575, 1175, 300, 175, 0, 3375, 1650]
        probability: {very_dry: 0.0011, dry: 0.0076, usual: 0.0249, wet: 0.0679, very_wet: 0.2149}
        next: very_wet
      - inflow: [950, 0, 1125, 5750, 1350, 300, 125, 350, 750, 1725, 525, 300, 25, 4225, 1700]
        probability: {dry: 0.0002, usual: 0.001, wet: 0.0046, very_wet: 0.0442}
        next: very_wet
  - price: 33.86
    profile: [1.45, 1.291, 1.188, 1.096, 1.006, 0.913, 0.747, 0.31]
    outcomes:
      - inflow: [200, 0, 275, 800, 300, 50, 25, 50, 100, 225, 100, 50, 0, 750, 275]
        probability: {very_dry: 0.0478, dry: 0.0015, usual: 0.0001}
        next: very_dry
      - inflow: [350, 0, 375, 1550, 250, 50, 0, 50, 125, 325, 125, 50, 0, 225, 425]
        probability: {very_dry: 0.2485, dry: 0.0491, usual: 0.0105, wet: 0.0016, very_wet: 0.0001}
        next: very_dry
      - inflow: [400, 0, 550, 1475, 250, 75, 25, 75, 175, 400, 125, 75, 0, 1050, 875]
        probability: {very_dry: 0.2954, dry: 0.17, usual: 0.0663, wet: 0.0178, very_wet: 0.0018}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [350, 0, 400, 1775, 500, 125, 50, 150, 300, 700, 175, 100, 0, 2275, 750]
        probability: {very_dry: 0.2142, dry: 0.2482, usual: 0.1565, wet: 0.0661, very_wet: 0.0111}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [425, 0, 475, 2350, 425, 75, 25, 100, 225, 525, 200, 150, 0, 2000, 1175]
        probability: {very_dry: 0.1321, dry: 0.2717, usual: 0.2666, wet: 0.174, very_wet: 0.049}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [600, 0, 625, 2575, 325, 150, 75, 175, 375, 850, 225, 100, 0, 2025, 1275]
        probability: {very_dry: 0.049, dry: 0.174, usual: 0.2666, wet: 0.2717, very_wet: 0.1321}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [525, 0, 800, 2900, 625, 150, 75, 175, 325, 750, 325, 225, 25, 2400, 950]
        probability: {very_dry: 0.0111, dry: 0.0661, usual: 0.1565, wet: 0.2482, very_wet: 0.2142}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [750, 0, 1300, 3450, 775, 150, 75, 200, 400, 925, 275, 225, 25, 1950, 1850]
        probability: {very_dry: 0.0018, dry: 0.0178, usual: 0.0663, wet: 0.17, very_wet: 0.2954}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [925, 0, 1075, 5625, 800, 200, 75, 250, 575, 1475, 375, 225, 0, 2925, 1425]
        probability: {very_dry: 0.0001, dry: 0.0016, usual: 0.0105, wet: 0.0491, very_wet: 0.2485}
        next: very_wet
      - inflow: [1550, 0, 1850, 6675, 1250, 225, 75, 250, 600, 1550, 600, 475, 25, 1050, 2275]
        probability: {usual: 0.0001, wet: 0.0015, very_wet: 0.0478}
        next: very_wet
  - price: 38.08
    profile: [1.397, 1.222, 1.139, 1.066, 0.991, 0.915, 0.805, 0.465]
    outcomes:
      - inflow: [150, 0, 175, 700, 200, 25, 25, 50, 100, 200, 100, 50, 0, 675, 275]
        probability: {very_dry: 0.0477}
        next: very_dry
      - inflow: [150, 0, 225, 650, 100, 25, 25, 25, 75, 175, 75, 50, 0, 675, 625]
        probability: {very_dry: 0.2856, dry: 0.0011}
        next: very_dry
      - inflow: [200, 0, 325, 1075, 225, 50, 25, 50, 125, 275, 100, 50, 0, 800, 275]
        probability: {very_dry: 0.4193, dry: 0.0829, usual: 0.0011}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [350, 0, 475, 1575, 325, 75, 25, 100, 175, 425, 125, 75, 0, 950, 750]
        probability: {very_dry: 0.223, dry: 0.4343, usual: 0.0608, wet: 0.0009}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [275, 0, 475, 1275, 275, 100, 50, 125, 250, 525, 125, 75, 0, 1400, 750]
        probability: {very_dry: 0.0242, dry: 0.4217, usual: 0.4381, wet: 0.0591, very_wet: 0.0002}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [450, 0, 475, 1900, 450, 100, 50, 125, 250, 550, 175, 100, 0, 1100, 1075]
        probability: {very_dry: 0.0002, dry: 0.0591, usual: 0.4381, wet: 0.4217, very_wet: 0.0242}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [300, 0, 425, 1900, 300, 100, 50, 125, 275, 650, 175, 100, 25, 2225, 1050]
        probability: {dry: 0.0009, usual: 0.0608, wet: 0.4343, very_wet: 0.223}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [450, 0, 575, 2450, 425, 75, 25, 100, 225, 575, 200, 150, 0, 2150, 1075]
        probability: {usual: 0.0011, wet: 0.0829, very_wet: 0.4193}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [625, 0, 700, 3025, 425, 200, 100, 225, 475, 1000, 250, 150, 25, 2250, 925]
        probability: {wet: 0.0011, very_wet: 0.2856}
        next: very_wet
      - inflow: [850, 0, 975, 4200, 625, 225, 100, 275, 575, 1325, 275, 150, 25, 2700, 925]
        probability: {very_wet: 0.0477}
        next: very_wet
  - price: 37.21
    profile: [1.381, 1.223, 1.13, 1.041, 0.969, 0.916, 0.829, 0.51]
    outcomes:
      - inflow: [100, 0, 150, 475, 75, 25, 0, 25, 25, 125, 50, 25, 0, 500, 450]
        probability: {very_dry: 0.0463}
        next: very_dry
      - inflow: [125, 0, 150, 400, 150, 25, 25, 50, 100, 250, 50, 50, 0, 575, 500]
        probability: {very_dry: 0.2777, dry: 0.0004}
        next: very_dry
      - inflow: [175, 0, 275, 875, 175, 50, 25, 50, 100, 200, 75, 50, 0, 675, 225]
        probability: {very_dry: 0.423, dry: 0.0619, usual: 0.0004}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [250, 0, 250, 1100, 200, 50, 25, 50, 100, 225, 100, 75, 0, 875, 475]
        probability: {very_dry: 0.2349, dry: 0.4425, usual: 0.0442, wet: 0.0003}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [225, 0, 275, 1075, 150, 50, 25, 75, 175, 400, 125, 50, 0, 1325, 650]
        probability: {very_dry: 0.018, dry: 0.449, usual: 0.4554, wet: 0.0459, very_wet: 0.0001}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [375, 0, 500, 1525, 325, 50, 25, 75, 150, 375, 150, 75, 0, 825, 700]
        probability: {very_dry: 0.0001, dry: 0.0459, usual: 0.4554, wet: 0.449, very_wet: 0.018}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [275, 0, 350, 1400, 275, 75, 25, 75, 200, 450, 125, 75, 0, 1375, 650]
        probability: {dry: 0.0003, usual: 0.0442, wet: 0.4425, very_wet: 0.2349}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [325, 0, 425, 1800, 375, 75, 25, 100, 200, 425, 125, 75, 0, 1200, 950]
        probability: {usual: 0.0004, wet: 0.0619, very_wet: 0.423}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [375, 0, 450, 2150, 250, 125, 50, 125, 275, 675, 150, 125, 25, 1750, 425]
        probability: {wet: 0.0004, very_wet: 0.2777}
        next: very_wet
      - inflow: [575, 0, 600, 3025, 350, 150, 50, 175, 400, 975, 225, 150, 0, 2275, 775]
        probability: {very_wet: 0.0463}
        next: very_wet
  - price: 29.26
    profile: [1.513, 1.327, 1.213, 1.114, 0.999, 0.884, 0.682, 0.267]
    outcomes:
      - inflow: [125, 0, 150, 425, 100, 25, 0, 25, 50, 125, 50, 50, 0, 325, 225]
        probability: {very_dry: 0.0455}
        next: very_dry
      - inflow: [125, 0, 150, 475, 75, 25, 0, 25, 50, 100, 50, 25, 0, 875, 200]
        probability: {very_dry: 0.2725, dry: 0.0004}
        next: very_dry
      - inflow: [125, 0, 175, 600, 75, 25, 0, 25, 50, 150, 75, 50, 0, 900, 475]
        probability: {very_dry: 0.4185, dry: 0.0579, usual: 0.0003}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [225, 0, 225, 825, 175, 25, 25, 50, 100, 225, 50, 50, 0, 500, 400]
        probability: {very_dry: 0.2439, dry: 0.4345, usual: 0.0426, wet: 0.0003}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [275, 0, 250, 1200, 225, 50, 25, 50, 125, 300, 100, 50, 0, 475, 525]
        probability: {very_dry: 0.0195, dry: 0.4598, usual: 0.4571, wet: 0.0471, very_wet: 0.0001}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [225, 0, 400, 1175, 250, 50, 25, 50, 125, 300, 100, 75, 0, 875, 400]
        probability: {very_dry: 0.0001, dry: 0.0471, usual: 0.4571, wet: 0.4598, very_wet: 0.0195}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [200, 0, 300, 1050, 150, 50, 25, 75, 150, 325, 100, 75, 0, 1225, 600]
        probability: {dry: 0.0003, usual: 0.0426, wet: 0.4345, very_wet: 0.2439}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [250, 0, 325, 1300, 175, 75, 25, 75, 175, 400, 100, 75, 0, 1275, 575]
        probability: {usual: 0.0003, wet: 0.0579, very_wet: 0.4185}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [250, 0, 225, 1450, 300, 50, 25, 75, 150, 350, 150, 75, 25, 1700, 850]
        probability: {wet: 0.0004, very_wet: 0.2725}
        next: very_wet
      - inflow: [850, 0, 875, 4250, 400, 150, 50, 175, 375, 875, 300, 200, 25, 2900, 875]
        probability: {very_wet: 0.0455}
        next: very_wet
  - price: 37.66
    profile: [1.421, 1.22, 1.091, 1.015, 0.952, 0.871, 0.785, 0.643]
    outcomes:
      - inflow: [125, 0, 150, 375, 100, 25, 0, 25, 50, 125, 50, 25, 25, 275, 225]
        probability: {very_dry: 0.0448}
        next: very_dry
      - inflow: [75, 0, 125, 400, 50, 0, 0, 0, 25, 100, 50, 25, 0, 450, 375]
        probability: {very_dry: 0.2688, dry: 0.0003}
        next: very_dry
      - inflow: [175, 0, 200, 700, 150, 25, 0, 25, 75, 175, 75, 50, 25, 525, 175]
        probability: {very_dry: 0.4151, dry: 0.0552, usual: 0.0003}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [225, 0, 275, 850, 200, 50, 25, 50, 100, 225, 75, 50, 0, 375, 425]
        probability: {very_dry: 0.2505, dry: 0.4283, usual: 0.0413, wet: 0.0003}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [150, 0, 200, 600, 100, 25, 25, 50, 100, 225, 75, 25, 0, 925, 425]
        probability: {very_dry: 0.0207, dry: 0.468, usual: 0.4585, wet: 0.0479, very_wet: 0.0001}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [225, 0, 275, 950, 200, 50, 25, 50, 100, 250, 50, 50, 0, 600, 475]
        probability: {very_dry: 0.0001, dry: 0.0479, usual: 0.4583, wet: 0.468, very_wet: 0.0207}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [200, 0, 275, 975, 125, 25, 0, 50, 100, 200, 100, 50, 0, 1125, 450]
        probability: {dry: 0.0003, usual: 0.0413, wet: 0.4283, very_wet: 0.2505}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [200, 0, 225, 1150, 150, 50, 25, 50, 125, 300, 75, 50, 0, 950, 450]
        probability: {usual: 0.0003, wet: 0.0552, very_wet: 0.4151}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [250, 0, 325, 1425, 200, 50, 25, 75, 150, 325, 125, 75, 0, 1350, 650]
        probability: {wet: 0.0003, very_wet: 0.2688}
        next: very_wet
      - inflow: [525, 0, 475, 2500, 350, 100, 25, 100, 225, 525, 175, 150, 25, 2150, 700]
        probability: {very_wet: 0.0448}
        next: very_wet
  - price: 33.39
    profile: [1.471, 1.242, 1.132, 1.045, 0.961, 0.881, 0.777, 0.491]
    outcomes:
      - inflow: [100, 0, 125, 325, 75, 25, 0, 25, 50, 100, 50, 25, 0, 250, 175]
        probability: {very_dry: 0.0444}
        next: very_dry
      - inflow: [75, 0, 125, 350, 50, 25, 0, 25, 25, 75, 25, 25, 0, 425, 375]
        probability: {very_dry: 0.2659, dry: 0.0003}
        next: very_dry
      - inflow: [150, 0, 150, 625, 125, 25, 25, 25, 75, 175, 75, 50, 0, 450, 125]
        probability: {very_dry: 0.4123, dry: 0.0531, usual: 0.0003}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [125, 0, 150, 450, 100, 25, 0, 25, 75, 150, 50, 25, 0, 775, 375]
        probability: {very_dry: 0.2556, dry: 0.4233, usual: 0.0404, wet: 0.0003}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [175, 0, 225, 700, 150, 25, 25, 50, 75, 200, 50, 50, 0, 525, 375]
        probability: {very_dry: 0.0217, dry: 0.4745, usual: 0.4593, wet: 0.0485, very_wet: 0.0001}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [175, 0, 200, 750, 100, 25, 0, 25, 75, 175, 75, 50, 0, 650, 400]
        probability: {very_dry: 0.0001, dry: 0.0485, usual: 0.4593, wet: 0.4745, very_wet: 0.0217}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [200, 0, 225, 825, 200, 50, 25, 50, 100, 225, 75, 50, 0, 575, 450]
        probability: {dry: 0.0003, usual: 0.0404, wet: 0.4233, very_wet: 0.2556}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [200, 0, 250, 825, 100, 25, 0, 25, 75, 175, 75, 50, 0, 975, 350]
        probability: {usual: 0.0003, wet: 0.0531, very_wet: 0.4123}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [200, 0, 300, 1150, 150, 50, 25, 50, 125, 275, 100, 75, 0, 1150, 525]
        probability: {wet: 0.0003, very_wet: 0.2659}
        next: very_wet
      - inflow: [350, 0, 400, 1725, 200, 75, 25, 75, 175, 400, 125, 100, 0, 1875, 475]
        probability: {very_wet: 0.0444}
        next: very_wet
  - price: 35.54
    profile: [1.454, 1.296, 1.157, 1.05, 0.937, 0.844, 0.744, 0.519]
    outcomes:
      - inflow: [75, 0, 75, 225, 50, 0, 0, 0, 25, 50, 25, 25, 25, 300, 325]
        probability: {very_dry: 0.044}
        next: very_dry
      - inflow: [75, 0, 75, 200, 50, 25, 0, 0, 25, 75, 50, 25, 25, 400, 250]
        probability: {very_dry: 0.2618, dry: 0.0034}
        next: very_dry
      - inflow: [150, 0, 125, 500, 125, 25, 0, 25, 50, 125, 25, 25, 0, 350, 250]
        probability: {very_dry: 0.3826, dry: 0.0945, usual: 0.0042}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [175, 0, 150, 600, 125, 25, 25, 25, 75, 150, 50, 25, 0, 450, 275]
        probability: {very_dry: 0.2509, dry: 0.3734, usual: 0.0839, wet: 0.0046}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [100, 0, 175, 450, 75, 25, 0, 25, 50, 125, 50, 25, 0, 750, 300]
        probability: {very_dry: 0.0583, dry: 0.4236, usual: 0.4119, wet: 0.1005, very_wet: 0.0024}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [125, 0, 225, 775, 75, 25, 0, 25, 50, 125, 75, 50, 0, 575, 275]
        probability: {very_dry: 0.0024, dry: 0.1005, usual: 0.4119, wet: 0.4236, very_wet: 0.0583}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [175, 0, 300, 900, 175, 25, 25, 50, 100, 225, 75, 50, 0, 300, 400]
        probability: {dry: 0.0046, usual: 0.0839, wet: 0.3734, very_wet: 0.2509}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [275, 0, 200, 950, 175, 25, 25, 50, 100, 225, 100, 75, 0, 1100, 500]
        probability: {usual: 0.0042, wet: 0.0945, very_wet: 0.3826}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [250, 0, 250, 1375, 200, 25, 0, 25, 100, 275, 100, 50, 0, 1000, 525]
        probability: {wet: 0.0034, very_wet: 0.2618}
        next: very_wet
      - inflow: [725, 0, 775, 3400, 275, 50, 0, 25, 150, 500, 225, 175, 25, 2100, 350]
        probability: {very_wet: 0.044}
        next: very_wet
  - price: 38.63
    profile: [1.464, 1.304, 1.194, 1.05, 0.94, 0.829, 0.706, 0.512]
    outcomes:
      - inflow: [75, 0, 50, 150, 25, 0, 0, 0, 25, 50, 25, 25, 0, 225, 325]
        probability: {very_dry: 0.0438, dry: 0.0003}
        next: very_dry
      - inflow: [100, 0, 125, 375, 0, 0, 0, 0, 25, 25, 50, 0, 0, 500, 175]
        probability: {very_dry: 0.2466, dry: 0.026, usual: 0.0027, wet: 0.0002}
        next: very_dry
      - inflow: [150, 0, 175, 575, 100, 25, 0, 25, 50, 150, 50, 25, 0, 325, 250]
        probability: {very_dry: 0.3219, dry: 0.1512, usual: 0.038, wet: 0.0056, very_wet: 0.0002}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [125, 0, 225, 475, 50, 25, 0, 25, 50, 150, 50, 25, 25, 650, 200]
        probability: {very_dry: 0.2332, dry: 0.2845, usual: 0.1445, wet: 0.0408, very_wet: 0.0034}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [225, 0, 225, 950, 175, 25, 0, 25, 75, 200, 75, 50, 0, 475, 350]
        probability: {very_dry: 0.1213, dry: 0.3229, usual: 0.3148, wet: 0.1685, very_wet: 0.0296}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [250, 0, 250, 900, 200, 50, 25, 50, 100, 250, 100, 75, 0, 550, 450]
        probability: {very_dry: 0.0296, dry: 0.1685, usual: 0.3148, wet: 0.3229, very_wet: 0.1213}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [200, 0, 250, 825, 175, 25, 25, 25, 75, 175, 75, 50, 0, 900, 550]
        probability: {very_dry: 0.0034, dry: 0.0408, usual: 0.1445, wet: 0.2845, very_wet: 0.2332}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [275, 0, 275, 1150, 200, 25, 25, 25, 100, 250, 125, 75, 0, 800, 425]
        probability: {very_dry: 0.0002, dry: 0.0056, usual: 0.038, wet: 0.1512, very_wet: 0.3219}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [250, 0, 475, 1775, 150, 50, 25, 75, 150, 375, 125, 75, 0, 1350, 800]
        probability: {dry: 0.0002, usual: 0.0027, wet: 0.026, very_wet: 0.2466}
        next: very_wet
      - inflow: [600, 0, 750, 3525, 425, 150, 75, 175, 375, 825, 275, 175, 25, 2675, 775]
        probability: {wet: 0.0003, very_wet: 0.0438}
        next: very_wet
  - price: 45.94
    profile: [1.472, 1.224, 1.12, 1.026, 0.95, 0.866, 0.774, 0.568]
    outcomes:
      - inflow: [150, 0, 225, 375, 50, 0, 0, 0, 25, 75, 50, 25, 0, 300, 375]
        probability: {very_dry: 0.0439, dry: 0.001, usual: 0.0001}
        next: very_dry
      - inflow: [150, 0, 200, 500, 200, 25, 0, 25, 50, 125, 50, 25, 0, 725, 175]
        probability: {very_dry: 0.2372, dry: 0.0403, usual: 0.0075, wet: 0.001}
        next: very_dry
      - inflow: [175, 0, 200, 725, 125, 25, 0, 25, 75, 225, 75, 50, 0, 800, 275]
        probability: {very_dry: 0.2986, dry: 0.1603, usual: 0.0572, wet: 0.0138, very_wet: 0.0012}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [200, 0, 275, 825, 150, 25, 25, 50, 100, 225, 75, 50, 0, 525, 400]
        probability: {very_dry: 0.2248, dry: 0.2556, usual: 0.1537, wet: 0.0606, very_wet: 0.0092}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [225, 0, 250, 850, 200, 50, 25, 50, 125, 275, 75, 75, 0, 800, 550]
        probability: {very_dry: 0.1378, dry: 0.2892, usual: 0.2815, wet: 0.1782, very_wet: 0.0473}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [300, 0, 425, 1450, 100, 25, 0, 25, 50, 150, 125, 75, 0, 775, 400]
        probability: {very_dry: 0.0473, dry: 0.1782, usual: 0.2815, wet: 0.2892, very_wet: 0.1378}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [375, 0, 400, 1325, 200, 25, 0, 25, 100, 275, 125, 50, 0, 1000, 475]
        probability: {very_dry: 0.0092, dry: 0.0606, usual: 0.1537, wet: 0.2556, very_wet: 0.2248}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [475, 0, 575, 1625, 250, 50, 25, 50, 150, 400, 125, 75, 0, 675, 625]
        probability: {very_dry: 0.0012, dry: 0.0138, usual: 0.0572, wet: 0.1603, very_wet: 0.2986}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [350, 0, 700, 2350, 450, 75, 25, 100, 225, 575, 175, 125, 25, 1075, 475]
        probability: {dry: 0.001, usual: 0.0075, wet: 0.0403, very_wet: 0.2372}
        next: very_wet
      - inflow: [700, 0, 875, 3575, 475, 150, 75, 175, 400, 950, 225, 150, 25, 2400, 575]
        probability: {usual: 0.0001, wet: 0.001, very_wet: 0.0439}
        next: very_wet
  - price: 36.46
    profile: [1.664, 1.351, 1.213, 1.071, 0.97, 0.838, 0.652, 0.242]
    outcomes:
      - inflow: [150, 0, 150, 600, 125, 25, 25, 50, 75, 175, 50, 25, 0, 400, 275]
        probability: {very_dry: 0.0438, dry: 0.0018, usual: 0.0002}
        next: very_dry
      - inflow: [300, 0, 375, 1325, 225, 25, 0, 50, 100, 300, 100, 50, 0, 575, 525]
        probability: {very_dry: 0.2295, dry: 0.0497, usual: 0.0122, wet: 0.0023, very_wet: 0.0002}
        next: very_dry
      - inflow: [375, 0, 450, 1025, 175, 25, 0, 25, 75, 250, 125, 75, 0, 950, 425]
        probability: {very_dry: 0.284, dry: 0.1628, usual: 0.069, wet: 0.0213, very_wet: 0.0027}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [450, 0, 575, 1825, 100, 25, 0, 0, 75, 300, 150, 75, 0, 1050, 300]
        probability: {very_dry: 0.2194, dry: 0.239, usual: 0.156, wet: 0.0725, very_wet: 0.0148}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [325, 0, 525, 1650, 350, 75, 25, 75, 175, 350, 125, 75, 0, 950, 775]
        probability: {very_dry: 0.1463, dry: 0.2699, usual: 0.2627, wet: 0.1807, very_wet: 0.0593}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [600, 0, 725, 2250, 425, 75, 25, 75, 175, 475, 200, 175, 0, 1100, 850]
        probability: {very_dry: 0.0593, dry: 0.1807, usual: 0.2625, wet: 0.2699, very_wet: 0.1463}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [450, 0, 575, 2375, 550, 100, 50, 125, 300, 750, 200, 100, 0, 1425, 750]
        probability: {very_dry: 0.0148, dry: 0.0725, usual: 0.156, wet: 0.239, very_wet: 0.2194}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [650, 0, 975, 3025, 400, 75, 25, 100, 225, 575, 275, 150, 0, 1925, 725]
        probability: {very_dry: 0.0027, dry: 0.0213, usual: 0.069, wet: 0.1628, very_wet: 0.284}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [650, 0, 1150, 3775, 375, 75, 0, 50, 200, 650, 350, 225, 25, 1900, 625]
        probability: {very_dry: 0.0002, dry: 0.0023, usual: 0.0122, wet: 0.0497, very_wet: 0.2295}
        next: very_wet
      - inflow: [1050, 0, 1475, 5825, 675, 150, 25, 150, 475, 1350, 500, 275, 25, 1925, 425]
        probability: {usual: 0.0002, wet: 0.0018, very_wet: 0.0438}
        next: very_wet
