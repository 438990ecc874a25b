"""Running long jobs: workers, progress and Ctrl-C."""
