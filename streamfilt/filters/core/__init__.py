"""What the families of filters are built on: the registry, the syntax, stencils and planes."""
