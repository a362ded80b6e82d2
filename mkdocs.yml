site_name: asktell
site_description: Multi-objective optimization for expensive simulations
use_directory_urls: false  # so that the built site also opens from disk

nav:
  - Overview: index.md
  - Tutorial:
      - Connect a solver: tutorial.md
  - How-to:
      - Recipes for common solvers: recipes.md
      - Read a file with your own function: own-reader.md
      - State the problem: stating.md
      - Load cases: cases.md
      - Use a coarse model too: fidelities.md
      - Work from Python: api.md
      - Failures and resuming: resuming.md
      - Stop paying for bad designs: early-stopping.md
      - Mend and change a study: mending.md
      - Run on a cluster: clusters.md
      - Run on Dask: dask.md
      - Windows, macOS and Linux: systems.md
      - Choose a design: choosing.md
      - Learn from the results: explaining.md
      - Explore the results, also live: report.md
      - Choose an algorithm: algorithms.md
      - Use other frameworks: frameworks.md
      - Write your own algorithm: own-algorithm.md
  - Reference:
      - The study file: study-file.md
      - How numbers are read: reading.md
      - Commands: commands.md
      - File formats: formats.md
      - Python:
          - Overview: reference/index.md
          - Problems: reference/problem.md
          - Studies: reference/study.md
          - Optimizers: reference/optimizer.md
          - Algorithms: reference/algorithms.md
          - Results and reports: reference/results.md
          - Runs and adapters: reference/adapters.md
          - Archives: reference/archives.md
          - Models: reference/models.md
          - Test problems and indicators: reference/benchmarks.md
          - Parts for your own algorithm: reference/extending.md
  - Explanation:
      - Terms: terms.md
      - The default optimizer: default-optimizer.md
      - What a statement is worth: statement-results.md
      - How good the model is: model-results.md
      - Archives: archives.md
      - The papers: papers.md
      - Speed: speed.md

exclude_docs: |
  /site_support/*
  !/site_support/*.css

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site loads nothing from the network
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [site_support/manual.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

hooks: [docs/site_support/hooks.py]
watch: [asktell, adapters]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site_support/signatures.py]
            docstring_style: google
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            # These are interfaces between modules, and are not promised to users.
            filters:
              - "!^_"
              - "!^(engine|store|space|simulated|thresholds|columns_of|is_noisy|known_errors)$"
              - "!^(defaults|encode_own|level_costs|without_levels|split|checked|joined|highest_level)$"
              - "!^(gain|estimate|error)_names$"
            members_order: source
            group_by_category: false
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            signature_crossrefs: true
            line_length: 100
            show_root_heading: true
            show_symbol_type_heading: true
            show_attribute_values: false
            show_bases: false  # most are internal
            show_labels: false
            show_source: false
