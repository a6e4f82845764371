# What task=paper runs. `minutes` and `percent` (value against SDDPc's) are the figures of Carpentier, Chancelier,
# Leclère and Pacaud, "Stochastic decomposition applied to large-scale hydro valleys management" (EJOR, 2018).
tables:
  - {title: Academic valleys, valleys: [academic_4, academic_6, academic_8, academic_10, academic_12]}
  - {title: Large academic valleys, valleys: [academic_14, academic_18, academic_20, academic_25, academic_30]}
  - {title: Realistic valleys, valleys: [vicdessos, dordogne]}
reference: SDDPc
figures: {valley: academic_4, method: DADP}
methods:
  DP:
    solver: {name: dp}
    minutes: {academic_4: 1600}
  SDDPd:
    solver: {name: sddpd, iterations: 25, trajectories: 8, selection: last, max_cuts: 100, stencil: 1, node_limit: 500}
    minutes: {academic_4: 2, academic_6: 320, academic_8: 2250, academic_10: 133500, vicdessos: 90, dordogne: 86000}
  SDDPc:
    solver: {name: sddpc}
    minutes: {academic_4: 6, academic_6: 10, academic_8: 13, academic_10: 50, academic_12: 97, academic_14: 210,
              academic_18: 585, academic_20: 970, academic_25: 1560, academic_30: 2750, vicdessos: 9, dordogne: 17}
  DADP:
    solver: {name: dadp, refine: false}
    minutes: {academic_4: 7, academic_6: 12, academic_8: 18, academic_10: 24, academic_12: 22, academic_14: 40,
              academic_18: 50, academic_20: 75, academic_25: 140, academic_30: 150, vicdessos: 9, dordogne: 210}
    percent: {academic_4: -2.0, academic_6: -3.0, academic_8: -2.2, academic_10: -1.8, vicdessos: -0.3, dordogne: -2.2}
  Refined DADP:
    solver: {name: dadp}
    information: {name: dynamic}
