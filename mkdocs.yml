site_name: desim
site_description: Discrete-event simulation that runs until the answer is as precise as you asked
strict: true
# So that the built pages also work straight from the disk.
use_directory_urls: false

theme:
  name: mkdocs
  # The highlighter would be loaded from the network.
  highlightjs: false

exclude_docs: |
  *.py
  __pycache__/

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/griffe_extension.py]
            docstring_style: numpy
            docstring_section_style: list
            filters:
              - "!^_"
              # Studies drive a model through these, which are private.
              - "!^(prepare|start|definition|check_steady_state|built)$"
            members_order: source
            group_by_category: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 88
            show_root_heading: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_overloads: false
            show_source: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - Bring a SimPy model: how-to/existing-simpy-model.md
      - Shifts, breakdowns and hours: how-to/operations.md
      - Use another simulator: how-to/other-simulators.md
      - Replications or steady state: how-to/terminating-or-steady-state.md
      - Find the cheapest design: how-to/optimize.md
      - Compare alternatives: how-to/compare.md
      - Finish sooner with control variates: how-to/less-simulation.md
      - Explore parameters: how-to/explore.md
      - Fit a response surface: how-to/response-surface.md
      - Describe a network: how-to/networks.md
      - Clusters and resuming: how-to/clusters-and-resuming.md
      - Fit a model's inputs: how-to/fit.md
      - Analyze files: how-to/files.md
      - Plots and reports: how-to/reports.md
  - Reference:
      - The public interface: reference/index.md
      - Writing a model: reference/modeling.md
      - The compiled core: reference/core.md
      - Networks: reference/network.md
      - Studies and results: reference/studies.md
      - Studies of several designs: reference/decisions.md
      - analyze: reference/analyze.md
      - fit and fit_arrivals: reference/fit.md
      - Command line: reference/command-line.md
      - The catalogue: reference/catalogue.md
      - The store: reference/store.md
  - Methods:
      - Stopping rules: methods/stopping.md
      - Warnings and their remedies: methods/checks.md
      - Control variates: methods/control-variates.md
      - Steady state from many runs: methods/many-runs.md
      - Intervals for fixed data: methods/intervals.md
      - Comparison and selection: methods/comparison.md
      - Optimization under limits: methods/optimization.md
      - Response surfaces: methods/response-surfaces.md
      - Fitting: methods/fitting.md
      - Five papers, reproduced: papers.md
  - Benchmarks:
      - Overview: benchmarks/index.md
      - Coverage: benchmarks/coverage.md
      - Models of operations: benchmarks/operations.md
      - Control variates and many runs: benchmarks/efficiency.md
      - Tuned constants: benchmarks/constants.md
      - Decisions: benchmarks/decisions.md
      - Optimization: benchmarks/optimization.md
      - Response surfaces: benchmarks/response-surfaces.md
      - Fitting: benchmarks/fitting.md
      - Speed and memory: benchmarks/speed.md
      - Workers and the store: benchmarks/parallel.md
      - Analyzing data: benchmarks/analyze.md
  - Architecture: architecture.md
