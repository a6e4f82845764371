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
volume_step: 20
calendar: {start: 2027-01-01, step: month}
repeat: true
interest: 0.05
regimes: [very_dry, dry, usual, wet, very_wet]
initial_regime: usual
dams:
  - {name: Camargos, downstream: Itutinga, min_volume: 120, capacity: 792, initial: 560, peaking: true,
     turbine: {max_flow: 214, power: 46}, area_km2: 52.3, evaporation_mm: [0, 2, 29, 40, 51, 46, 32, 23, 24, 15, 4, 7],
     head: {curve: [[120, 13.21], [204, 16.18], [288, 18.47], [372, 20.32], [456, 21.92], [540, 23.39], [624, 24.78], [708, 26.07], [792, 27.17]]}}
  - {name: Itutinga, downstream: Funil Grande, min_volume: 11, capacity: 11, initial: 11, peaking: true,
     turbine: {max_flow: 241, power: 52}, area_km2: 1.6, evaporation_mm: [2, 5, 31, 40, 48, 44, 30, 24, 27, 19, 6, 8]}
  - {name: Funil Grande, downstream: Furnas, min_volume: 304, capacity: 304, initial: 304, peaking: true,
     turbine: {max_flow: 573, power: 180}, area_km2: 37.7, evaporation_mm: [6, 6, 31, 42, 48, 47, 33, 29, 33, 22, 10, 14]}
  - {name: Furnas, downstream: Mascarenhas de Moraes, min_volume: 5733, capacity: 22950, initial: 16933, peaking: true,
     turbine: {max_flow: 1506, power: 1216}, area_km2: 1028.2, evaporation_mm: [13, 2, 25, 40, 52, 51, 43, 42, 39, 18, 12, 27],
     head: {curve: [[5733, 76.99], [7885.1, 80.55], [10037.2, 83.45], [12189.4, 85.89], [14341.5, 88.04], [16493.6, 90.0], [18645.8, 91.82], [20797.9, 93.5], [22950, 94.99]]}}
  - {name: Mascarenhas de Moraes, downstream: Estreito, min_volume: 1540, capacity: 4040, initial: 3160, peaking: true,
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
  - {name: Caconde, downstream: Euclides da Cunha, min_volume: 51, capacity: 555, initial: 371, peaking: true,
     turbine: {max_flow: 93, power: 80.4}, area_km2: 19.8, evaporation_mm: [18, 11, 35, 49, 60, 60, 54, 55, 47, 17, 19, 30],
     head: {curve: [[51, 73.01], [114, 80.7], [177, 86.07], [240, 90.0], [303, 93.15], [366, 95.97], [429, 98.61], [492, 101.04], [555, 102.94]]}}
  - {name: Euclides da Cunha, downstream: A. S. Oliveira, min_volume: 14, capacity: 14, initial: 14, peaking: true,
     turbine: {max_flow: 144, power: 108.8}, area_km2: 1.1, evaporation_mm: [22, 11, 25, 42, 58, 52, 47, 43, 41, 15, 7, 24]}
  - {name: A. S. Oliveira, downstream: Marimbondo, min_volume: 25, capacity: 25, initial: 25, peaking: true,
     turbine: {max_flow: 172, power: 32}, area_km2: 2.7, evaporation_mm: [22, 11, 24, 45, 60, 54, 46, 42, 42, 21, 4, 24]}
  - {name: Marimbondo, downstream: Agua Vermelha, min_volume: 890, capacity: 6150, initial: 4310, peaking: true,
     turbine: {max_flow: 2680, power: 1440}, area_km2: 296.0, evaporation_mm: [12, 11, 30, 58, 71, 72, 59, 58, 54, 27, 5, 33],
     head: {curve: [[890, 41.74], [1547.5, 46.21], [2205, 49.67], [2862.5, 52.44], [3520, 54.74], [4177.5, 56.76], [4835, 58.6], [5492.5, 60.31], [6150, 61.85]]}}
  - {name: Agua Vermelha, min_volume: 5856, capacity: 11025, initial: 9216, peaking: true,
     turbine: {max_flow: 2958, power: 1396.2}, area_km2: 524.4, evaporation_mm: [12, 16, 30, 53, 73, 74, 65, 61, 58, 23, 3, 27],
     head: {curve: [[5856, 45.38], [6502.1, 46.94], [7148.2, 48.39], [7794.4, 49.74], [8440.5, 51.0], [9086.6, 52.18], [9732.8, 53.3], [10378.9, 54.35], [11025, 55.37]]}}
stages:
  - price: 61.16
    profile: [1.374, 1.156, 1.107, 1.058, 0.982, 0.903, 0.82, 0.601]
    outcomes:
      - inflow: [140, 0, 180, 520, 160, 40, 20, 40, 100, 200, 60, 40, 0, 600, 600]
        probability: {very_dry: 0.044, dry: 0.0034, usual: 0.0006, wet: 0.0001}
        next: very_dry
      - inflow: [640, 0, 760, 1760, 180, 40, 0, 0, 100, 340, 80, 40, 0, 320, 140]
        probability: {very_dry: 0.2203, dry: 0.0613, usual: 0.0198, wet: 0.0051, very_wet: 0.0006}
        next: very_dry
      - inflow: [240, 0, 220, 1120, 220, 40, 20, 60, 120, 280, 120, 80, 0, 1460, 660]
        probability: {very_dry: 0.2669, dry: 0.1638, usual: 0.0821, wet: 0.0322, very_wet: 0.006}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [480, 0, 720, 2280, 420, 80, 20, 80, 200, 520, 200, 120, 0, 1520, 540]
        probability: {very_dry: 0.2118, dry: 0.2206, usual: 0.1562, wet: 0.0852, very_wet: 0.0234}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [600, 0, 620, 3040, 660, 140, 60, 180, 360, 800, 220, 180, 0, 900, 1560]
        probability: {very_dry: 0.1536, dry: 0.2481, usual: 0.2412, wet: 0.1802, very_wet: 0.0734}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [700, 0, 960, 3140, 480, 80, 40, 100, 240, 560, 300, 120, 20, 1960, 1400]
        probability: {very_dry: 0.0734, dry: 0.1802, usual: 0.2414, wet: 0.2481, very_wet: 0.1536}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [940, 0, 1420, 4220, 800, 140, 60, 180, 400, 1040, 380, 320, 20, 2040, 700]
        probability: {very_dry: 0.0234, dry: 0.0852, usual: 0.1562, wet: 0.2206, very_wet: 0.2118}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [840, 0, 1120, 4480, 540, 200, 60, 220, 500, 1280, 360, 180, 0, 2640, 720]
        probability: {very_dry: 0.006, dry: 0.0322, usual: 0.0821, wet: 0.1638, very_wet: 0.2669}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [960, 0, 1520, 4460, 940, 180, 80, 220, 460, 1140, 340, 240, 0, 3420, 2320]
        probability: {very_dry: 0.0006, dry: 0.0051, usual: 0.0198, wet: 0.0613, very_wet: 0.2203}
        next: very_wet
      - inflow: [980, 0, 1340, 6700, 980, 220, 60, 240, 600, 1580, 560, 340, 20, 4060, 1480]
        probability: {dry: 0.0001, usual: 0.0006, wet: 0.0034, very_wet: 0.044}
        next: very_wet
  - price: 46.62
    profile: [1.353, 1.191, 1.098, 1.025, 0.955, 0.88, 0.822, 0.676]
    outcomes:
      - inflow: [120, 0, 240, 500, 260, 20, 0, 20, 60, 140, 60, 20, 0, 440, 200]
        probability: {very_dry: 0.0437, dry: 0.0045, usual: 0.0009, wet: 0.0002}
        next: very_dry
      - inflow: [140, 0, 180, 360, 120, 20, 20, 40, 60, 180, 40, 40, 0, 560, 520]
        probability: {very_dry: 0.2136, dry: 0.0673, usual: 0.0247, wet: 0.0075, very_wet: 0.0011}
        next: very_dry
      - inflow: [240, 0, 340, 980, 300, 80, 20, 80, 180, 420, 100, 60, 0, 1180, 1060]
        probability: {very_dry: 0.257, dry: 0.1628, usual: 0.0885, wet: 0.0389, very_wet: 0.0087}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [580, 0, 720, 2460, 300, 80, 40, 100, 220, 540, 220, 120, 0, 1220, 600]
        probability: {very_dry: 0.2076, dry: 0.2109, usual: 0.1552, wet: 0.0914, very_wet: 0.0292}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [540, 0, 800, 2160, 420, 120, 60, 140, 280, 620, 200, 140, 0, 1420, 880]
        probability: {very_dry: 0.1575, dry: 0.2374, usual: 0.2307, wet: 0.1791, very_wet: 0.0816}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [540, 0, 680, 3140, 720, 100, 40, 120, 280, 720, 300, 200, 0, 2140, 980]
        probability: {very_dry: 0.0816, dry: 0.1791, usual: 0.2307, wet: 0.2374, very_wet: 0.1575}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [560, 0, 620, 3280, 340, 180, 80, 240, 480, 1040, 260, 160, 20, 2420, 1340]
        probability: {very_dry: 0.0292, dry: 0.0914, usual: 0.1552, wet: 0.2109, very_wet: 0.2076}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [920, 0, 1280, 4120, 720, 140, 40, 140, 360, 920, 360, 260, 20, 2920, 1740]
        probability: {very_dry: 0.0087, dry: 0.0389, usual: 0.0885, wet: 0.1628, very_wet: 0.257}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [660, 0, 740, 3860, 940, 240, 120, 320, 580, 1200, 300, 160, 20, 3380, 1660]
        probability: {very_dry: 0.0011, dry: 0.0075, usual: 0.0247, wet: 0.0673, very_wet: 0.2136}
        next: very_wet
      - inflow: [940, 0, 1120, 5760, 1360, 280, 120, 360, 740, 1740, 520, 300, 20, 4240, 1720]
        probability: {dry: 0.0002, usual: 0.0009, wet: 0.0045, very_wet: 0.0437}
        next: very_wet
  - price: 33.86
    profile: [1.45, 1.291, 1.188, 1.096, 1.006, 0.913, 0.747, 0.31]
    outcomes:
      - inflow: [200, 0, 280, 800, 280, 40, 20, 60, 100, 240, 100, 60, 0, 740, 260]
        probability: {very_dry: 0.0474, dry: 0.0015, usual: 0.0001}
        next: very_dry
      - inflow: [340, 0, 360, 1540, 240, 40, 20, 40, 120, 320, 140, 60, 0, 220, 420]
        probability: {very_dry: 0.2469, dry: 0.0486, usual: 0.0103, wet: 0.0016, very_wet: 0.0001}
        next: very_dry
      - inflow: [400, 0, 560, 1460, 260, 60, 20, 80, 160, 380, 120, 60, 0, 1060, 860]
        probability: {very_dry: 0.295, dry: 0.1692, usual: 0.0659, wet: 0.0177, very_wet: 0.0018}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [340, 0, 420, 1780, 520, 120, 40, 140, 300, 700, 180, 120, 0, 2280, 740]
        probability: {very_dry: 0.2151, dry: 0.2483, usual: 0.1563, wet: 0.0661, very_wet: 0.0111}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [420, 0, 480, 2340, 420, 80, 40, 100, 220, 520, 200, 140, 0, 2000, 1180]
        probability: {very_dry: 0.1332, dry: 0.2724, usual: 0.2675, wet: 0.1746, very_wet: 0.0494}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [600, 0, 640, 2580, 320, 160, 80, 180, 380, 860, 220, 100, 0, 2020, 1280]
        probability: {very_dry: 0.0494, dry: 0.1746, usual: 0.2673, wet: 0.2724, very_wet: 0.1332}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [520, 0, 780, 2900, 640, 140, 60, 180, 340, 760, 320, 220, 20, 2400, 960]
        probability: {very_dry: 0.0111, dry: 0.0661, usual: 0.1563, wet: 0.2483, very_wet: 0.2151}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [740, 0, 1300, 3460, 780, 160, 60, 200, 400, 940, 300, 220, 20, 1940, 1860]
        probability: {very_dry: 0.0018, dry: 0.0177, usual: 0.0659, wet: 0.1692, very_wet: 0.295}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [940, 0, 1080, 5640, 800, 200, 80, 240, 580, 1460, 380, 220, 0, 2920, 1420]
        probability: {very_dry: 0.0001, dry: 0.0016, usual: 0.0103, wet: 0.0486, very_wet: 0.2469}
        next: very_wet
      - inflow: [1540, 0, 1840, 6680, 1240, 220, 80, 260, 600, 1540, 620, 460, 20, 1060, 2280]
        probability: {usual: 0.0001, wet: 0.0015, very_wet: 0.0474}
        next: very_wet
  - price: 38.08
    profile: [1.397, 1.222, 1.139, 1.066, 0.991, 0.915, 0.805, 0.465]
    outcomes:
      - inflow: [160, 0, 200, 700, 200, 40, 20, 40, 80, 200, 100, 60, 0, 680, 280]
        probability: {very_dry: 0.0473}
        next: very_dry
      - inflow: [160, 0, 220, 640, 100, 20, 0, 20, 60, 160, 60, 40, 0, 680, 640]
        probability: {very_dry: 0.2831, dry: 0.001}
        next: very_dry
      - inflow: [200, 0, 320, 1080, 220, 40, 20, 60, 120, 280, 100, 60, 0, 800, 260]
        probability: {very_dry: 0.4176, dry: 0.0806, usual: 0.0011}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [340, 0, 460, 1580, 320, 80, 40, 80, 180, 420, 120, 100, 0, 960, 740]
        probability: {very_dry: 0.2266, dry: 0.4312, usual: 0.0598, wet: 0.0009}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [280, 0, 480, 1280, 280, 100, 40, 120, 240, 520, 120, 60, 0, 1380, 740]
        probability: {very_dry: 0.0251, dry: 0.4266, usual: 0.4391, wet: 0.0597, very_wet: 0.0003}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [440, 0, 460, 1900, 440, 100, 60, 140, 260, 560, 180, 100, 0, 1100, 1080]
        probability: {very_dry: 0.0003, dry: 0.0597, usual: 0.4391, wet: 0.4266, very_wet: 0.0251}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [300, 0, 420, 1900, 320, 100, 40, 120, 280, 640, 180, 120, 20, 2220, 1060]
        probability: {dry: 0.0009, usual: 0.0598, wet: 0.4312, very_wet: 0.2266}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [460, 0, 580, 2460, 420, 80, 40, 100, 240, 580, 200, 140, 0, 2140, 1080]
        probability: {usual: 0.0011, wet: 0.0806, very_wet: 0.4176}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [620, 0, 700, 3020, 420, 200, 100, 240, 480, 1000, 240, 140, 20, 2260, 920]
        probability: {wet: 0.001, very_wet: 0.2831}
        next: very_wet
      - inflow: [860, 0, 980, 4200, 620, 240, 100, 280, 580, 1340, 260, 160, 20, 2700, 940]
        probability: {very_wet: 0.0473}
        next: very_wet
  - price: 37.21
    profile: [1.381, 1.223, 1.13, 1.041, 0.969, 0.916, 0.829, 0.51]
    outcomes:
      - inflow: [120, 0, 160, 460, 60, 20, 0, 20, 40, 120, 40, 40, 0, 500, 440]
        probability: {very_dry: 0.0459}
        next: very_dry
      - inflow: [120, 0, 160, 400, 160, 20, 20, 40, 80, 240, 60, 40, 0, 600, 500]
        probability: {very_dry: 0.2751, dry: 0.0004}
        next: very_dry
      - inflow: [180, 0, 280, 880, 180, 40, 20, 40, 80, 220, 80, 40, 0, 660, 240]
        probability: {very_dry: 0.4206, dry: 0.0597, usual: 0.0003}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [240, 0, 240, 1100, 200, 40, 20, 40, 100, 240, 100, 80, 0, 860, 480]
        probability: {very_dry: 0.2394, dry: 0.4373, usual: 0.0432, wet: 0.0003}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [240, 0, 280, 1080, 160, 60, 20, 80, 180, 400, 120, 60, 0, 1320, 640]
        probability: {very_dry: 0.0189, dry: 0.4557, usual: 0.4565, wet: 0.0466, very_wet: 0.0001}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [360, 0, 500, 1520, 320, 60, 20, 80, 160, 360, 140, 80, 0, 840, 700]
        probability: {very_dry: 0.0001, dry: 0.0466, usual: 0.4565, wet: 0.4557, very_wet: 0.0189}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [280, 0, 360, 1400, 260, 80, 40, 80, 200, 440, 140, 60, 0, 1380, 660]
        probability: {dry: 0.0003, usual: 0.0432, wet: 0.4373, very_wet: 0.2394}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [340, 0, 440, 1800, 380, 80, 40, 100, 200, 440, 120, 80, 0, 1200, 940]
        probability: {usual: 0.0003, wet: 0.0597, very_wet: 0.4206}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [380, 0, 460, 2160, 260, 100, 40, 120, 280, 680, 160, 120, 20, 1760, 440]
        probability: {wet: 0.0004, very_wet: 0.2751}
        next: very_wet
      - inflow: [580, 0, 600, 3040, 340, 140, 60, 180, 400, 980, 240, 160, 0, 2280, 760]
        probability: {very_wet: 0.0459}
        next: very_wet
  - price: 29.26
    profile: [1.513, 1.327, 1.213, 1.114, 0.999, 0.884, 0.682, 0.267]
    outcomes:
      - inflow: [120, 0, 160, 440, 100, 20, 0, 20, 60, 120, 60, 40, 0, 320, 220]
        probability: {very_dry: 0.045}
        next: very_dry
      - inflow: [120, 0, 160, 480, 60, 20, 20, 20, 60, 120, 60, 20, 0, 860, 180]
        probability: {very_dry: 0.2699, dry: 0.0003}
        next: very_dry
      - inflow: [140, 0, 160, 620, 80, 20, 0, 20, 60, 160, 80, 60, 0, 900, 480]
        probability: {very_dry: 0.4159, dry: 0.0558, usual: 0.0003}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [220, 0, 220, 820, 180, 40, 20, 40, 100, 220, 60, 40, 0, 500, 400]
        probability: {very_dry: 0.2486, dry: 0.4286, usual: 0.0414, wet: 0.0003}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [260, 0, 260, 1200, 240, 40, 20, 60, 120, 280, 80, 60, 0, 480, 520]
        probability: {very_dry: 0.0205, dry: 0.4672, usual: 0.4583, wet: 0.0478, very_wet: 0.0001}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [220, 0, 400, 1160, 240, 60, 20, 60, 120, 300, 100, 60, 20, 860, 400]
        probability: {very_dry: 0.0001, dry: 0.0478, usual: 0.4583, wet: 0.4672, very_wet: 0.0205}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [220, 0, 280, 1040, 140, 60, 20, 60, 140, 320, 100, 80, 0, 1240, 600]
        probability: {dry: 0.0003, usual: 0.0414, wet: 0.4286, very_wet: 0.2486}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [260, 0, 340, 1280, 180, 60, 20, 80, 180, 400, 100, 60, 0, 1280, 580]
        probability: {usual: 0.0003, wet: 0.0558, very_wet: 0.4159}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [260, 0, 220, 1460, 280, 60, 40, 80, 160, 360, 140, 80, 20, 1700, 840]
        probability: {wet: 0.0003, very_wet: 0.2699}
        next: very_wet
      - inflow: [860, 0, 860, 4240, 400, 140, 60, 180, 380, 880, 300, 200, 20, 2900, 880]
        probability: {very_wet: 0.045}
        next: very_wet
  - price: 37.66
    profile: [1.421, 1.22, 1.091, 1.015, 0.952, 0.871, 0.785, 0.643]
    outcomes:
      - inflow: [120, 0, 140, 380, 100, 20, 0, 20, 40, 120, 60, 40, 20, 280, 220]
        probability: {very_dry: 0.0444}
        next: very_dry
      - inflow: [100, 0, 120, 400, 40, 0, 0, 0, 20, 80, 40, 40, 0, 440, 380]
        probability: {very_dry: 0.2662, dry: 0.0003}
        next: very_dry
      - inflow: [160, 0, 200, 700, 160, 20, 0, 40, 80, 180, 60, 40, 0, 520, 180]
        probability: {very_dry: 0.4126, dry: 0.0531, usual: 0.0003}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [240, 0, 280, 840, 200, 40, 20, 40, 100, 240, 80, 40, 0, 380, 420]
        probability: {very_dry: 0.255, dry: 0.4221, usual: 0.0402, wet: 0.0003}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [140, 0, 200, 600, 100, 40, 20, 40, 100, 220, 80, 40, 0, 940, 420]
        probability: {very_dry: 0.0217, dry: 0.4755, usual: 0.4595, wet: 0.0487, very_wet: 0.0001}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [220, 0, 280, 960, 200, 40, 20, 60, 100, 260, 60, 40, 0, 620, 480]
        probability: {very_dry: 0.0001, dry: 0.0487, usual: 0.4595, wet: 0.4755, very_wet: 0.0217}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [200, 0, 260, 980, 120, 40, 20, 40, 100, 200, 100, 60, 0, 1120, 460]
        probability: {dry: 0.0003, usual: 0.0402, wet: 0.4221, very_wet: 0.255}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [200, 0, 220, 1140, 160, 40, 20, 60, 120, 300, 80, 60, 0, 940, 440]
        probability: {usual: 0.0003, wet: 0.0531, very_wet: 0.4126}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [240, 0, 340, 1440, 200, 60, 20, 80, 140, 320, 120, 80, 0, 1340, 660]
        probability: {wet: 0.0003, very_wet: 0.2662}
        next: very_wet
      - inflow: [520, 0, 480, 2500, 340, 80, 40, 100, 240, 520, 160, 140, 20, 2160, 700]
        probability: {very_wet: 0.0444}
        next: very_wet
  - price: 33.39
    profile: [1.471, 1.242, 1.132, 1.045, 0.961, 0.881, 0.777, 0.491]
    outcomes:
      - inflow: [100, 0, 120, 320, 80, 20, 0, 20, 40, 100, 40, 40, 0, 240, 180]
        probability: {very_dry: 0.044}
        next: very_dry
      - inflow: [80, 0, 100, 340, 40, 20, 0, 20, 20, 80, 40, 20, 0, 420, 380]
        probability: {very_dry: 0.2636, dry: 0.0003}
        next: very_dry
      - inflow: [160, 0, 160, 620, 140, 20, 20, 20, 80, 160, 60, 40, 0, 460, 140]
        probability: {very_dry: 0.4101, dry: 0.0513, usual: 0.0003}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [120, 0, 140, 460, 100, 20, 0, 20, 60, 140, 60, 40, 0, 760, 380]
        probability: {very_dry: 0.2596, dry: 0.4175, usual: 0.0394, wet: 0.0003}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [180, 0, 240, 700, 160, 40, 20, 40, 80, 200, 40, 40, 0, 520, 360]
        probability: {very_dry: 0.0226, dry: 0.4813, usual: 0.4602, wet: 0.0493, very_wet: 0.0001}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [160, 0, 200, 740, 120, 20, 20, 40, 80, 160, 80, 40, 0, 660, 400]
        probability: {very_dry: 0.0001, dry: 0.0493, usual: 0.4604, wet: 0.4813, very_wet: 0.0226}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [200, 0, 220, 840, 180, 40, 20, 60, 100, 240, 80, 60, 0, 580, 440]
        probability: {dry: 0.0003, usual: 0.0394, wet: 0.4175, very_wet: 0.2596}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [180, 0, 260, 840, 80, 20, 0, 20, 80, 180, 80, 40, 0, 960, 360]
        probability: {usual: 0.0003, wet: 0.0513, very_wet: 0.4101}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [200, 0, 300, 1160, 140, 40, 20, 60, 120, 280, 100, 80, 20, 1140, 520]
        probability: {wet: 0.0003, very_wet: 0.2636}
        next: very_wet
      - inflow: [340, 0, 400, 1700, 180, 80, 20, 80, 180, 400, 120, 100, 0, 1860, 480]
        probability: {very_wet: 0.044}
        next: very_wet
  - price: 35.54
    profile: [1.454, 1.296, 1.157, 1.05, 0.937, 0.844, 0.744, 0.519]
    outcomes:
      - inflow: [60, 0, 80, 220, 40, 0, 0, 20, 20, 60, 20, 20, 20, 300, 340]
        probability: {very_dry: 0.0437}
        next: very_dry
      - inflow: [80, 0, 80, 200, 40, 20, 0, 20, 20, 80, 40, 20, 20, 400, 240]
        probability: {very_dry: 0.2601, dry: 0.0033}
        next: very_dry
      - inflow: [160, 0, 140, 480, 100, 20, 0, 40, 60, 140, 40, 20, 0, 340, 240]
        probability: {very_dry: 0.3813, dry: 0.0929, usual: 0.0042}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [180, 0, 160, 600, 120, 20, 20, 20, 60, 160, 60, 40, 0, 440, 280]
        probability: {very_dry: 0.2529, dry: 0.3713, usual: 0.083, wet: 0.0046}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [100, 0, 160, 460, 80, 20, 20, 20, 60, 120, 40, 40, 0, 760, 320]
        probability: {very_dry: 0.0595, dry: 0.4267, usual: 0.4128, wet: 0.1012, very_wet: 0.0025}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [140, 0, 220, 760, 80, 20, 0, 20, 60, 140, 80, 40, 0, 580, 260]
        probability: {very_dry: 0.0025, dry: 0.1012, usual: 0.4128, wet: 0.4267, very_wet: 0.0595}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [180, 0, 280, 900, 180, 40, 20, 40, 100, 220, 60, 60, 0, 300, 380]
        probability: {dry: 0.0046, usual: 0.083, wet: 0.3713, very_wet: 0.2529}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [280, 0, 200, 960, 180, 40, 20, 40, 80, 220, 100, 60, 0, 1100, 500]
        probability: {usual: 0.0042, wet: 0.0929, very_wet: 0.3813}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [240, 0, 260, 1380, 180, 40, 20, 40, 100, 260, 100, 60, 0, 1000, 520]
        probability: {wet: 0.0033, very_wet: 0.2601}
        next: very_wet
      - inflow: [720, 0, 780, 3400, 260, 40, 0, 40, 160, 500, 240, 180, 20, 2080, 340]
        probability: {very_wet: 0.0437}
        next: very_wet
  - price: 38.63
    profile: [1.464, 1.304, 1.194, 1.05, 0.94, 0.829, 0.706, 0.512]
    outcomes:
      - inflow: [60, 0, 60, 140, 20, 0, 0, 0, 20, 40, 20, 20, 0, 240, 320]
        probability: {very_dry: 0.0437, dry: 0.0003}
        next: very_dry
      - inflow: [100, 0, 120, 380, 0, 0, 0, 0, 20, 40, 40, 20, 0, 520, 180]
        probability: {very_dry: 0.2463, dry: 0.0259, usual: 0.0027, wet: 0.0002}
        next: very_dry
      - inflow: [140, 0, 180, 580, 120, 20, 0, 20, 60, 140, 60, 40, 0, 320, 260]
        probability: {very_dry: 0.3218, dry: 0.151, usual: 0.038, wet: 0.0056, very_wet: 0.0002}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [140, 0, 220, 480, 60, 20, 0, 20, 60, 160, 40, 20, 20, 660, 200]
        probability: {very_dry: 0.2334, dry: 0.2845, usual: 0.1444, wet: 0.0408, very_wet: 0.0034}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [220, 0, 220, 940, 160, 20, 0, 20, 80, 200, 80, 40, 0, 480, 360]
        probability: {very_dry: 0.1215, dry: 0.3231, usual: 0.3149, wet: 0.1686, very_wet: 0.0297}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [240, 0, 260, 920, 200, 40, 20, 40, 100, 240, 100, 60, 0, 540, 440]
        probability: {very_dry: 0.0297, dry: 0.1686, usual: 0.3149, wet: 0.3231, very_wet: 0.1215}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [200, 0, 240, 820, 180, 40, 20, 40, 80, 180, 80, 60, 0, 900, 560]
        probability: {very_dry: 0.0034, dry: 0.0408, usual: 0.1444, wet: 0.2845, very_wet: 0.2334}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [280, 0, 280, 1140, 200, 40, 20, 40, 80, 240, 120, 80, 0, 800, 440]
        probability: {very_dry: 0.0002, dry: 0.0056, usual: 0.038, wet: 0.151, very_wet: 0.3218}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [260, 0, 480, 1760, 160, 60, 20, 80, 160, 380, 120, 80, 0, 1340, 800]
        probability: {dry: 0.0002, usual: 0.0027, wet: 0.0259, very_wet: 0.2463}
        next: very_wet
      - inflow: [600, 0, 760, 3520, 420, 140, 60, 180, 360, 820, 300, 180, 20, 2680, 780]
        probability: {wet: 0.0003, very_wet: 0.0437}
        next: very_wet
  - price: 45.94
    profile: [1.472, 1.224, 1.12, 1.026, 0.95, 0.866, 0.774, 0.568]
    outcomes:
      - inflow: [140, 0, 240, 380, 40, 0, 0, 0, 40, 80, 40, 20, 20, 300, 360]
        probability: {very_dry: 0.0443, dry: 0.001, usual: 0.0001}
        next: very_dry
      - inflow: [160, 0, 200, 500, 200, 20, 0, 20, 40, 120, 40, 20, 0, 740, 180]
        probability: {very_dry: 0.2386, dry: 0.0407, usual: 0.0075, wet: 0.001}
        next: very_dry
      - inflow: [180, 0, 200, 720, 120, 20, 0, 40, 80, 220, 80, 40, 0, 800, 260]
        probability: {very_dry: 0.2991, dry: 0.1612, usual: 0.0576, wet: 0.0139, very_wet: 0.0012}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [180, 0, 260, 840, 160, 40, 20, 40, 80, 220, 60, 40, 0, 520, 400]
        probability: {very_dry: 0.224, dry: 0.2557, usual: 0.1539, wet: 0.0606, very_wet: 0.0091}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [220, 0, 260, 840, 200, 40, 20, 60, 120, 260, 80, 60, 0, 800, 560]
        probability: {very_dry: 0.1368, dry: 0.2882, usual: 0.2809, wet: 0.1777, very_wet: 0.0469}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [320, 0, 420, 1460, 100, 20, 0, 20, 60, 160, 140, 80, 0, 780, 400]
        probability: {very_dry: 0.0469, dry: 0.1777, usual: 0.2809, wet: 0.2882, very_wet: 0.1368}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [360, 0, 400, 1320, 200, 20, 0, 20, 80, 280, 120, 60, 0, 980, 480]
        probability: {very_dry: 0.0091, dry: 0.0606, usual: 0.1539, wet: 0.2557, very_wet: 0.224}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [460, 0, 580, 1620, 240, 60, 20, 60, 160, 400, 120, 80, 0, 680, 620]
        probability: {very_dry: 0.0012, dry: 0.0139, usual: 0.0576, wet: 0.1612, very_wet: 0.2991}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [340, 0, 700, 2340, 440, 80, 40, 100, 240, 580, 180, 120, 20, 1080, 480]
        probability: {dry: 0.001, usual: 0.0075, wet: 0.0407, very_wet: 0.2386}
        next: very_wet
      - inflow: [700, 0, 880, 3560, 480, 140, 60, 180, 400, 960, 240, 140, 20, 2420, 580]
        probability: {usual: 0.0001, wet: 0.001, very_wet: 0.0443}
        next: very_wet
  - price: 36.46
    profile: [1.664, 1.351, 1.213, 1.071, 0.97, 0.838, 0.652, 0.242]
    outcomes:
      - inflow: [160, 0, 160, 600, 120, 40, 20, 40, 80, 180, 40, 20, 0, 400, 260]
        probability: {very_dry: 0.0446, dry: 0.0019, usual: 0.0002}
        next: very_dry
      - inflow: [300, 0, 380, 1320, 220, 40, 0, 40, 100, 300, 100, 60, 0, 560, 520]
        probability: {very_dry: 0.232, dry: 0.0506, usual: 0.0124, wet: 0.0023, very_wet: 0.0002}
        next: very_dry
      - inflow: [380, 0, 460, 1020, 180, 20, 0, 40, 80, 240, 120, 80, 0, 940, 420]
        probability: {very_dry: 0.2845, dry: 0.1642, usual: 0.0697, wet: 0.0215, very_wet: 0.0027}
        next: {very_dry: very_dry, dry: very_dry, usual: very_dry, wet: dry, very_wet: dry}
      - inflow: [440, 0, 580, 1840, 100, 20, 0, 0, 80, 300, 160, 80, 0, 1060, 300]
        probability: {very_dry: 0.2181, dry: 0.2389, usual: 0.1562, wet: 0.0725, very_wet: 0.0147}
        next: {very_dry: very_dry, dry: dry, usual: dry, wet: dry, very_wet: usual}
      - inflow: [320, 0, 540, 1640, 340, 80, 40, 80, 200, 360, 120, 80, 20, 960, 760]
        probability: {very_dry: 0.1446, dry: 0.2684, usual: 0.2616, wet: 0.1797, very_wet: 0.0586}
        next: {very_dry: dry, dry: dry, usual: usual, wet: usual, very_wet: usual}
      - inflow: [600, 0, 720, 2260, 420, 60, 20, 60, 160, 480, 200, 160, 0, 1100, 840]
        probability: {very_dry: 0.0586, dry: 0.1797, usual: 0.2614, wet: 0.2684, very_wet: 0.1446}
        next: {very_dry: usual, dry: usual, usual: usual, wet: wet, very_wet: wet}
      - inflow: [460, 0, 580, 2380, 560, 100, 40, 120, 300, 760, 200, 100, 0, 1420, 760]
        probability: {very_dry: 0.0147, dry: 0.0725, usual: 0.1562, wet: 0.2389, very_wet: 0.2181}
        next: {very_dry: usual, dry: wet, usual: wet, wet: wet, very_wet: very_wet}
      - inflow: [660, 0, 960, 3040, 400, 80, 40, 100, 220, 560, 280, 140, 0, 1940, 720]
        probability: {very_dry: 0.0027, dry: 0.0215, usual: 0.0697, wet: 0.1642, very_wet: 0.2845}
        next: {very_dry: wet, dry: wet, usual: very_wet, wet: very_wet, very_wet: very_wet}
      - inflow: [660, 0, 1140, 3760, 380, 60, 0, 60, 200, 660, 340, 240, 20, 1900, 640]
        probability: {very_dry: 0.0002, dry: 0.0023, usual: 0.0124, wet: 0.0506, very_wet: 0.232}
        next: very_wet
      - inflow: [1060, 0, 1480, 5820, 680, 160, 40, 160, 460, 1360, 500, 280, 20, 1920, 420]
        probability: {usual: 0.0002, wet: 0.0019, very_wet: 0.0446}
        next: very_wet
