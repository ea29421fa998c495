site_name: hedgebid
site_description: Outsource tasks with deadlines to unreliable providers.
strict: true
use_directory_urls: false  # so that the site can be read from a folder
exclude_docs: hooks/

nav:
  - Start:
      - index.md
      - Results and limits: readme.md
      - tutorial.md
  - Guides:
      - consumers.md
      - providers.md
      - hedging.md
      - language-models.md
      - fleet.md
      - agents.md
      - http.md
      - testing.md
      - backtest.md
  - Operating:
      - deployment.md
      - configuration.md
      - security.md
      - operations.md
      - recording.md
  - Reference:
      - reference/api.md
      - reference/testing.md
      - reference/solver.md
      - reference/commands.md
      - reference/settings.md
      - measurements.md
      - protocol.md
      - performance.md
  - The mechanism:
      - auction.md
      - solver.md
      - learning.md
      - evaluation.md
      - architecture.md

not_in_nav: source/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the default comes from Google
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The same anchors as where the pages are read as Markdown.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

hooks:
  - docs/hooks/reference.py
  - docs/hooks/repository.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents, broker, marketplace]
          options:
            preload_modules: [hedgebid_agents, hedgebid_broker, hedgebid_marketplace]
            filters:
              - "!^_"
              - "!^(model_config|v)$"
              - "!^(bid_at|capped|flats|is_smooth|jumps|virtual_cost|worth)$"  # the solver's own
            members_order: source
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            signature_crossrefs: true
            show_source: false
            unwrap_annotated: true
            docstring_section_style: list
