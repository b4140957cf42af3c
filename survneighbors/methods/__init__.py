"""The methods: one file each, with its parameters, its formula and its trained form."""
