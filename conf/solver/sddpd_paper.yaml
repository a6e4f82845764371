# SDDPd with the paper's settings.
defaults: [sddpd]
iterations: 25
trajectories: 8
selection: last
max_cuts: 100
stencil: 1
