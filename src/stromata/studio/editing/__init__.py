"""What building and keeping a model takes, apart from the page. None of it needs a browser."""
