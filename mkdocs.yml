# The manual as a site: `make docs` builds it, and `.venv/bin/mkdocs serve` previews it.
# Its search works only from such a server, and not from the folder.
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
  - Home: index.md
  - first-session.md
  - upgrading.md
  - Setting up a rig:
      - Step by step: rig/index.md
      - rig/computer.md
      - rig/cerebus.md
      - rig/spikeglx.md
      - rig/open-ephys.md
      - rig/lsl.md
      - rig/voltage.md
      - rig/serial.md
      - rig/valve.md
      - rig/hand.md
      - rig/sync.md
      - rig/doctor.md
      - rig/emulators.md
      - rig/own-driver.md
      - rig/tested.md
  - Daily work:
      - daily/index.md
      - daily/console.md
      - daily/steering.md
      - daily/shaping.md
      - daily/target.md
      - daily/alarms.md
      - daily/animals.md
      - daily/resuming.md
      - daily/replay.md
      - daily/safety.md
  - Designing an experiment:
      - Step by step: design/index.md
      - design/protocols.md
      - design/experiments.md
      - design/simulation.md
      - design/cortex-model.md
      - design/two-area.md
      - design/strategy-learner.md
  - Analysing:
      - analysis/index.md
      - analysis/conditioning.md
      - analysis/controls.md
      - analysis/network.md
      - analysis/states.md
      - analysis/dictionary.md
      - analysis/decoding.md
      - analysis/drift.md
      - analysis/sessions.md
      - analysis/example.md
  - Reference:
      - What to find where: reference/index.md
      - reference/commands.md
      - reference/protocol-keys.md
      - reference/api.md
      - reference/glossary.md
      - reference/results.md
      - reference/paper-figures.md
      - reference/session-format.md
      - reference/recordings.md
      - reference/spike-files.md
      - reference/voltage-files.md
      - reference/tables.md
      - reference/performance.md
  - Contributing:
      - Getting started: contributing/index.md
      - contributing/architecture.md
      - contributing/testing.md
