"""The insides of `conform`, `watch`, `replay` and `demo`."""
