site_name: GroupCast
use_directory_urls: false # so that the built pages open from disk

theme:
  name: material
  font: false # the manual loads nothing from elsewhere
  features: [content.code.copy, navigation.sections, navigation.footer]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents]
          options:
            filters: ["!^_"]
            heading_level: 3
            inherited_members: [scenario, observation_layout, action_masks, view, hold, branch]
            members_order: source
            merge_init_into_class: true
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 4

validation:
  omitted_files: warn
  anchors: warn

nav:
  - index.md
  - Try:
      - tutorial.md
      - rendering.md
  - Train:
      - training.md
      - agents.md
      - libraries.md
      - multiagent.md
  - Compare:
      - leaderboard.md
      - suite.md
      - policies.md
      - classic.md
      - offline.md
      - results.md
      - paper.md
      - layers.md
  - Bring data:
      - traces.md
      - logs.md
      - synthetic.md
      - videos.md
  - Extend:
      - extending.md
      - architecture.md
      - contributing.md
  - Stream:
      - live.md
      - encoding.md
      - live-network.md
  - Look up:
      - commands.md
      - environment.md
      - extended.md
      - scenarios.md
      - groups.md
      - performance.md
      - glossary.md
      - api.md
