# The manual as a site: `make docs` builds it, and `.venv/bin/mkdocs serve` previews it.
site_name: bmiloop
site_dir: build/site
use_directory_urls: false # so that the pages open from a folder, with no server
exclude_docs: /generate/

# Each of these fails the build.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# MkDocs's own theme. It carries its fonts and scripts, so a rig with no network can show it.
theme:
  name: readthedocs
  highlightjs: false # which would be fetched from the network
  navigation_depth: 2
extra_css: [manual.css]

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - sane_lists
  - toc:
      permalink: true
      # The same anchors as GitHub makes, so that a link works in both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

nav:
  - index.md
