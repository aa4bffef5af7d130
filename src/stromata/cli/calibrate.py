from stromata.cli.study_command import study_command

command = study_command("calibrate", "Fit keys to a measured time series.")
