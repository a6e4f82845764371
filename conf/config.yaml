# Each plugin is an option of its group, with its dataclass's fields as keys. `--cfg job` shows them all.
# The joblib launcher is made Hydra's default in cli/composition.py: an override here would beat a study's own.
defaults:
  - _self_
  - model: valley
  - solver: dadp
  - information: constant
  - simulator: monte_carlo

task: solve
seed: 0
n_jobs: null  # every core; in a sweep, each job's share
cluster: null  # a Dask scheduler's address
tracking: mlflow
experiment: ${oc.env:MLFLOW_EXPERIMENT_NAME,null}  # by default, headrace
outputs: outputs  # holds the run folders and the MLflow store
report: true
workbook: true
objective: value  # the figure of result.json that a job returns to a sweeper
checkpoint_seconds: 30
resume: null

policy: null  # simulate, decide, replan, backtest, export
forecast: null  # replan
folds: null  # backtest
stage: null  # decide, with volumes, inflows or flows, price and regime
past_inflows: []  # decide
run: null  # rerun
runs: null  # compare, log
out: null  # template
port: 5000  # ui

hydra:
  run:
    dir: ${headrace.new_folder:${outputs}}
  sweep:
    dir: ${headrace.new_folder:${outputs}}
  output_subdir: null
  job:
    chdir: false
  callbacks:
    sweep:
      _target_: headrace.cli.sweep.SweepStart
