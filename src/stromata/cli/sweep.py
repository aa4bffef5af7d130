from stromata.cli.study_command import study_command

command = study_command("sweep", "Run a scenario over a grid or Latin hypercube of its keys.")
