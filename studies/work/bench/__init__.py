"""The bench file, and the work of `gradkit validate` and the commands that go with it."""
