from stromata.cli.study_command import study_command

command = study_command("sensitivity", "Find which keys matter, by Morris or Sobol.")
