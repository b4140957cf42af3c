site_name: survneighbors
docs_dir: build/docs
site_dir: site
use_directory_urls: false
extra_css: [site.css]
theme:
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions: [admonition, attr_list, pymdownx.highlight, pymdownx.superfences]
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            docstring_section_style: list
            filters: ["!^_"]
            separate_signature: true
nav:
  - Home: index.md
  - Vignettes:
      - vignettes/1_first_analysis.md
      - vignettes/2_choosing_k_and_h.md
      - vignettes/3_forests_as_kernels.md
      - vignettes/4_long_format.md
      - vignettes/5_does_it_match_r.md
      - vignettes/6_the_paper.md
      - vignettes/7_external_validation.md
      - vignettes/8_competing_risks.md
      - vignettes/9_customer_churn.md
      - vignettes/10_a_clinical_trial.md
      - vignettes/gallery.md
  - Manual:
      - coming_from.md
      - choosing.md
      - methods.md
      - groups.md
      - scores.md
      - validation.md
      - forecasts.md
      - handing_over.md
      - tables.md
      - files.md
      - deployment.md
      - r.md
      - ecosystem.md
      - paper.md
      - benchmarks.md
      - limits.md
      - architecture.md
  - api.md
  - CHANGELOG.md
