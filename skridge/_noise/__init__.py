"""The noise models, each with its variance-stabilising transform if it has one."""
