site_name: bafta-pymc
site_description: Bayesian demographic models on PyMC
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/generated.py]
exclude_docs: "*.py"
validation: { anchors: warn, unrecognized_links: warn, omitted_files: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            separate_signature: true
            members_order: source
            filters: ["!^_"]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
markdown_extensions: [tables, md_in_html, pymdownx.superfences, { toc: { permalink: true } }]
nav:
  - Start: [index.md, which-call.md, data.md, records.md]
  - The course: []  # filled in by docs/generated.py
  - Fertility: [fertility.md, curves.md, beyond-curves.md, ageing.md]
  - Other families: [survival.md, growth.md, vital-rates.md, ticks.md, prevalence.md, incidence.md]
  - Your own models: [gallery.md, blocks.md, with-pymc.md]
  - Working with fits: [predicting.md, choosing.md, when-a-fit-fails.md, many-fits.md, command.md, saved-fits.md, from-r.md]
  - Evidence: [validation.md, performance.md]
  - Reference: [glossary.md, api.md, architecture.md]
