# New Zealand in 2008, as a study model: three buses, seven lakes, 26 hydro plants. Demand is net of the fixed stations.
# Figures: EPOC-NZ/JADE.jl's test data (MPL-2.0), Electric Power Optimization Centre, University of Auckland.
# Observed: the inflows of 1970-2009. Assumed: the starting volumes, the fuel prices, the penalties, the interest,
# and spill routes without limit.
format: 4
model: network
name: new_zealand
currency: NZD
horizon: {start: '2027-01-01', stages: 52, step: week, repeat: true}
interest: 0.08
inflows: {file: new_zealand_flows.csv, unit: m3/s, memory: indices, indices: 1, outcomes: 40}
blocks:
  peak: [0.3393, 0.3988, 0.3869, 0.3095, 0.3929, 0.2857, 0.4286, 0.3929, 0.4583, 0.4226, 0.4345, 0.2738, 0.4345, 0.4405, 0.4881, 0.4464, 0.3988, 0.3452, 0.2381, 0.2738,
    0.3333, 0.2262, 0.3274, 0.4405, 0.3155, 0.2857, 0.2738, 0.2381, 0.4405, 0.3333, 0.3631, 0.2798, 0.3571, 0.3036, 0.2619, 0.4048, 0.4167, 0.2798, 0.4345, 0.4643,
    0.4107, 0.4583, 0.369, 0.3333, 0.4702, 0.4524, 0.4702, 0.4345, 0.4107, 0.4226, 0.3869, 0.3611]
  shoulder: [0.3631, 0.3274, 0.3393, 0.3929, 0.3274, 0.4048, 0.2917, 0.3155, 0.244, 0.2976, 0.2798, 0.4048, 0.2738, 0.2619, 0.2381, 0.2619, 0.2976, 0.3393, 0.3869,
    0.381, 0.3512, 0.3869, 0.369, 0.2679, 0.3571, 0.3929, 0.3988, 0.3512, 0.2738, 0.3571, 0.3274, 0.4048, 0.3512, 0.375, 0.4107, 0.3214, 0.2857, 0.3571, 0.2738, 0.256,
    0.3036, 0.25, 0.3333, 0.369, 0.244, 0.2679, 0.256, 0.2857, 0.3036, 0.2976, 0.3274, 0.3472]
  offpeak: [0.2976, 0.2738, 0.2738, 0.2976, 0.2797, 0.3095, 0.2797, 0.2916, 0.2977, 0.2798, 0.2857, 0.3214, 0.2917, 0.2976, 0.2738, 0.2917, 0.3036, 0.3155, 0.375,
    0.3452, 0.3155, 0.3869, 0.3036, 0.2916, 0.3274, 0.3214, 0.3274, 0.4107, 0.2857, 0.3096, 0.3095, 0.3154, 0.2917, 0.3214, 0.3274, 0.2738, 0.2976, 0.3631, 0.2917,
    0.2797, 0.2857, 0.2917, 0.2977, 0.2977, 0.2858, 0.2797, 0.2738, 0.2798, 0.2857, 0.2798, 0.2857, 0.2917]
lakes:
- {name: Lake Benmore, capacity: 423.5, initial: 254}
- {name: Lake Hawea, capacity: 1378.8, initial: 827}
- {name: Lake Manapouri, capacity: 1501.9, initial: 901}
- {name: Lake Ohau, capacity: 57.2, initial: 34, spill_to: Lake Ruataniwha}
- {name: Lake Pukaki, capacity: 2425.4, initial: 1455, spill_to: Lake Benmore}
- {name: Lake Taupo, capacity: 848.6, initial: 509}
- {name: Lake Tekapo, capacity: 823.2, initial: 494, spill_to: Lake Scott}
junctions:
- {name: Lake Arapuni}
- {name: Lake Karapiro}
- {name: Lake Aratiatia}
- {name: Lake Ohakuri}
- {name: Lake Atiamuri}
- {name: Lake Whakamaru}
- {name: Karapiro tail}
- {name: Lake Maraetai}
- {name: Lake Waipapa}
- {name: Lake Aviemore}
- {name: Lake Waitaki}
- {name: Pukaki Ohau canal junction, spill_to: Lake Benmore}
- {name: Lake Ruataniwha, spill_to: Lake Benmore}
- {name: Ohau BC canal}
- {name: Tekapo canal tail, spill_to: Lake Benmore}
- {name: Tekapo canal head, spill_to: Lake Benmore}
- {name: Waitaki tail}
- {name: Lake Dunstan}
- {name: Clyde tail}
- {name: Lake Roxburgh}
- {name: Roxburgh tail}
- {name: Lake Cobb}
- {name: Lake Coleridge}
- {name: Mangahao head}
- {name: Lake Matahina}
- {name: Lake Moawhango}
- {name: Lake Rotoaira}
- {name: Lake Waikaremoana}
- {name: Lake Wanaka}
- {name: Lake Scott, spill_to: Lake Benmore}
waterways:
- {name: Arapuni, from: Lake Arapuni, to: Lake Karapiro, max_flow: 447.2, power: 196.7, bus: North}
- {name: Aratiatia, from: Lake Aratiatia, to: Lake Ohakuri, max_flow: 285.3, power: 78.0, bus: North}
- {name: Atiamuri, from: Lake Atiamuri, to: Lake Whakamaru, max_flow: 406.8, power: 84.0, bus: North}
- {name: Karapiro, from: Lake Karapiro, to: Karapiro tail, max_flow: 375.6, power: 100.0, bus: North}
- {name: Maraetai, from: Lake Maraetai, to: Lake Waipapa, max_flow: 711.7, power: 360.0, bus: North}
- {name: Ohakuri, from: Lake Ohakuri, to: Lake Atiamuri, max_flow: 398.5, power: 112.0, bus: North}
- {name: Waipapa, from: Lake Waipapa, to: Lake Arapuni, max_flow: 380.5, power: 55.0, bus: North}
- {name: Whakamaru, from: Lake Whakamaru, to: Lake Maraetai, max_flow: 316.3, power: 100.0, bus: North}
- {name: Aviemore, from: Lake Aviemore, to: Lake Waitaki, max_flow: 702.8, power: 230.2, bus: South}
- {name: Benmore, from: Lake Benmore, to: Lake Aviemore, max_flow: 662.7, power: 540.4, bus: South}
- {name: Ohau A, from: Pukaki Ohau canal junction, to: Lake Ruataniwha, max_flow: 528.0, power: 264.2, bus: South}
- {name: Ohau B, from: Lake Ruataniwha, to: Ohau BC canal, max_flow: 528.8, power: 212.2, bus: South}
- {name: Ohau C, from: Ohau BC canal, to: Lake Benmore, max_flow: 531.7, power: 212.2, bus: South}
- {name: Tekapo B, from: Tekapo canal tail, to: Lake Pukaki, max_flow: 130.0, power: 160.1, bus: South}
- {name: Tekapo A, from: Lake Tekapo, to: Tekapo canal head, max_flow: 109.2, power: 25.1, bus: South}
- {name: Waitaki, from: Lake Waitaki, to: Waitaki tail, max_flow: 629.5, power: 105.0, bus: South}
- {name: Clyde, from: Lake Dunstan, to: Clyde tail, max_flow: 866.7, power: 464.0, bus: South}
- {name: Roxburgh, from: Lake Roxburgh, to: Roxburgh tail, max_flow: 825.4, power: 334.0, bus: South}
- {name: Manapouri, from: Lake Manapouri, to: sea, max_flow: 621.4, power: 885.0, bus: South}
- {name: Cobb, from: Lake Cobb, to: sea, max_flow: 7.3, power: 32.0, bus: South}
- {name: Coleridge, from: Lake Coleridge, to: sea, max_flow: 44.6, power: 45.0, bus: South}
- {name: Mangahao, from: Mangahao head, to: sea, max_flow: 16.6, power: 42.0, bus: North}
- {name: Matahina, from: Lake Matahina, to: sea, max_flow: 121.0, power: 72.0, bus: North}
- {name: Rangipo, from: Lake Moawhango, to: sea, max_flow: 61.2, power: 120.0, bus: North}
- {name: Tokaanu, from: Lake Rotoaira, to: sea, max_flow: 137.1, power: 240.0, bus: North}
- {name: Waikaremoana, from: Lake Waikaremoana, to: sea, max_flow: 39.5, power: 140.0, bus: North}
- {name: Wanaka to Dunstan, from: Lake Wanaka, to: Lake Dunstan}
- {name: Hawea to Dunstan, from: Lake Hawea, to: Lake Dunstan}
- {name: Clyde tail to Roxburgh, from: Clyde tail, to: Lake Roxburgh, min_flow: 50.0, shortfall_penalty: 350000}
- {name: Roxburgh tail to sea, from: Roxburgh tail, to: sea, min_flow: 250.0, shortfall_penalty: 350000}
- {name: Taupo to Aratiatia, from: Lake Taupo, to: Lake Aratiatia}
- {name: Karapiro tail to sea, from: Karapiro tail, to: sea, min_flow: 148.0, shortfall_penalty: 350000}
- {name: Scott to Tekapo canal head, from: Lake Scott, to: Tekapo canal head}
- {name: Tekapo canal head to Tekapo canal tail, from: Tekapo canal head, to: Tekapo canal tail, max_flow: 131.0}
- {name: Pukaki to Pukaki Ohau canal junction, from: Lake Pukaki, to: Pukaki Ohau canal junction, max_flow: 560.0}
- {name: Ohau to Pukaki Ohau canal junction, from: Lake Ohau, to: Pukaki Ohau canal junction, max_flow: 200.0}
- {name: Ohau to Ruataniwha, from: Lake Ohau, to: Lake Ruataniwha, min_flow: 8.0, shortfall_penalty: 350000}
- {name: Waitaki tail to sea, from: Waitaki tail, to: sea, min_flow: 150.0, shortfall_penalty: 350000}
buses:
- name: North
  demand:
    peak: [1619.0, 1936.0, 2104.0, 2079.0, 2178.0, 2016.0, 2025.0, 2072.0, 2118.0, 2072.0, 2007.0, 2014.0, 2132.0, 2012.0, 2040.0, 2074.0, 2054.0, 2085.0, 2345.0,
      2351.0, 2335.0, 2472.0, 2408.0, 2260.0, 2424.0, 2424.0, 2475.0, 2618.0, 2368.0, 2388.0, 2376.0, 2421.0, 2441.0, 2438.0, 2285.0, 2274.0, 2223.0, 2345.0, 2188.0,
      2162.0, 2166.0, 2095.0, 2123.0, 2039.0, 1912.0, 1965.0, 1997.0, 2048.0, 2110.0, 2045.0, 1948.0, 1596.0]
    shoulder: [1275.0, 1527.0, 1575.0, 1648.0, 1633.0, 1642.0, 1520.0, 1716.0, 1647.0, 1541.0, 1565.0, 1525.0, 1627.0, 1654.0, 1540.0, 1618.0, 1563.0, 1840.0, 1881.0,
      1878.0, 1854.0, 1906.0, 1847.0, 1672.0, 1927.0, 1965.0, 1975.0, 2066.0, 1782.0, 1976.0, 1931.0, 2081.0, 1955.0, 2021.0, 1941.0, 1806.0, 1730.0, 1941.0, 1786.0,
      1752.0, 1775.0, 1674.0, 1532.0, 1714.0, 1591.0, 1577.0, 1626.0, 1635.0, 1657.0, 1625.0, 1579.0, 1322.0]
    offpeak: [887.0, 1112.0, 1145.0, 1199.0, 1148.0, 1055.0, 1065.0, 1143.0, 1114.0, 1041.0, 1053.0, 1056.0, 1089.0, 1148.0, 1084.0, 1110.0, 1105.0, 1090.0, 1184.0,
      1262.0, 1145.0, 1220.0, 1145.0, 1251.0, 1263.0, 1107.0, 1169.0, 1393.0, 1176.0, 1219.0, 1216.0, 1429.0, 1367.0, 1414.0, 1377.0, 1278.0, 1258.0, 1244.0, 1141.0,
      1175.0, 1210.0, 1130.0, 1166.0, 1040.0, 1131.0, 1065.0, 1110.0, 1097.0, 1105.0, 1100.0, 1040.0, 865.0]
  unserved_cost:
  - [0.05, 1500]
  - [0.05, 3500]
  - [0.9, 10000]
- name: Haywards
  demand:
    peak: [348.0, 378.0, 386.0, 392.0, 398.0, 385.0, 398.0, 387.0, 373.0, 404.0, 397.0, 407.0, 390.0, 399.0, 434.0, 436.0, 410.0, 476.0, 516.0, 534.0, 526.0, 579.0,
      564.0, 512.0, 531.0, 574.0, 586.0, 584.0, 522.0, 547.0, 525.0, 580.0, 550.0, 580.0, 549.0, 480.0, 473.0, 455.0, 429.0, 409.0, 415.0, 371.0, 404.0, 416.0, 420.0,
      411.0, 407.0, 371.0, 360.0, 391.0, 370.0, 290.0]
    shoulder: [283.0, 281.0, 307.0, 324.0, 300.0, 324.0, 320.0, 326.0, 321.0, 329.0, 333.0, 309.0, 343.0, 339.0, 316.0, 365.0, 325.0, 400.0, 429.0, 435.0, 437.0,
      467.0, 455.0, 380.0, 452.0, 470.0, 495.0, 479.0, 409.0, 476.0, 421.0, 476.0, 433.0, 446.0, 442.0, 401.0, 375.0, 374.0, 343.0, 331.0, 308.0, 321.0, 314.0, 355.0,
      343.0, 334.0, 325.0, 301.0, 302.0, 320.0, 299.0, 262.0]
    offpeak: [208.0, 202.0, 202.0, 226.0, 227.0, 222.0, 224.0, 228.0, 228.0, 218.0, 227.0, 219.0, 228.0, 217.0, 216.0, 233.0, 231.0, 258.0, 305.0, 305.0, 286.0, 321.0,
      303.0, 274.0, 287.0, 286.0, 308.0, 337.0, 280.0, 289.0, 273.0, 304.0, 290.0, 295.0, 294.0, 279.0, 272.0, 262.0, 236.0, 229.0, 222.0, 211.0, 248.0, 220.0, 247.0,
      228.0, 228.0, 216.0, 216.0, 217.0, 220.0, 197.0]
  unserved_cost:
  - [0.05, 1500]
  - [0.05, 3500]
  - [0.9, 10000]
- name: South
  demand:
    peak: [1683.0, 1777.0, 1837.0, 1830.0, 1848.0, 1819.0, 1775.0, 1735.0, 1784.0, 1752.0, 1817.0, 1808.0, 1832.0, 1813.0, 1814.0, 1816.0, 1804.0, 1931.0, 2033.0,
      1951.0, 1965.0, 2008.0, 1946.0, 1852.0, 1940.0, 2001.0, 2013.0, 1997.0, 1857.0, 1982.0, 1952.0, 2001.0, 2013.0, 2002.0, 1899.0, 1852.0, 1808.0, 1736.0, 1683.0,
      1689.0, 1768.0, 1778.0, 1849.0, 1776.0, 1850.0, 1622.0, 1676.0, 1688.0, 1698.0, 1687.0, 1566.0, 1364.0]
    shoulder: [1519.0, 1629.0, 1666.0, 1657.0, 1656.0, 1659.0, 1577.0, 1573.0, 1613.0, 1540.0, 1633.0, 1588.0, 1643.0, 1616.0, 1609.0, 1647.0, 1613.0, 1745.0, 1801.0,
      1724.0, 1747.0, 1731.0, 1713.0, 1579.0, 1693.0, 1786.0, 1806.0, 1740.0, 1635.0, 1778.0, 1707.0, 1775.0, 1753.0, 1759.0, 1672.0, 1604.0, 1551.0, 1531.0, 1517.0,
      1482.0, 1561.0, 1624.0, 1606.0, 1635.0, 1607.0, 1449.0, 1501.0, 1510.0, 1515.0, 1501.0, 1381.0, 1214.0]
    offpeak: [1337.0, 1424.0, 1458.0, 1441.0, 1452.0, 1433.0, 1366.0, 1348.0, 1393.0, 1324.0, 1416.0, 1393.0, 1416.0, 1409.0, 1424.0, 1420.0, 1431.0, 1481.0, 1520.0,
      1478.0, 1478.0, 1489.0, 1465.0, 1375.0, 1466.0, 1518.0, 1545.0, 1471.0, 1428.0, 1491.0, 1455.0, 1511.0, 1532.0, 1530.0, 1455.0, 1406.0, 1361.0, 1312.0, 1268.0,
      1308.0, 1370.0, 1418.0, 1403.0, 1390.0, 1425.0, 1254.0, 1308.0, 1294.0, 1304.0, 1304.0, 1167.0, 1044.0]
  unserved_cost:
  - [0.05, 1500]
  - [0.05, 3500]
  - [0.9, 10000]
lines:
- {name: North-Haywards, from: North, to: Haywards, capacity: 1000}
- {name: HVDC, from: South, to: Haywards, capacity: 1040}
generators:
- {name: Stratford, bus: North, capacity: 387, cost: 47.4}
- {name: Huntly e3p, bus: North, capacity: 430, cost: 44.2}
- {name: Huntly main g1, bus: North, capacity: 260, cost: 42.0}
- {name: Huntly main g2, bus: North, capacity: 260, cost: 42.0}
- {name: Huntly main g3, bus: North, capacity: 260, cost: 42.0}
- {name: Huntly main g4, bus: North, capacity: 265, cost: 42.0}
- {name: Huntly peaker, bus: North, capacity: 50, cost: 61.8}
- {name: Otahuhu B, bus: North, capacity: 396, cost: 45.8}
- {name: NI Whirinaki, bus: North, capacity: 159, cost: 330.0}
