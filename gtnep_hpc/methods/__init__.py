"""The methods: a network in, improving bounds and checked plans out."""
